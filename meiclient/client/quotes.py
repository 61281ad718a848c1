"""Pickles may name `QuoteArrays` by this module."""

from meiclient.client.views.quotes import QuoteArrays as QuoteArrays
