"""A firm's server in memory and in virtual time. The contract tests hold it to the real one."""

import itertools
import math
from types import SimpleNamespace

from meiclient import FirmUnreachable
from meiclient.engine.front.basics import next_ids
from meiclient.engine.front.firm import Owner, Renewed, Snapshot, Want


class MemoryServer:
    """`now` gives nanoseconds."""

    def __init__(self, now, lease_ms=3000):
        self.now, self.length = now, lease_ms * 1_000_000
        self.is_up = True
        self.counter = itertools.count(1)  # as a clock would, these outlast a restart
        self.next_id = {}
        self.restart()
        self.since = -math.inf

    def restart(self):
        self.holds, self.records, self.audit, self.leases, self.owners = {}, {}, {}, {}, {}
        self.fills = {}  # the stream's rows, by key
        self.stamp, self.since = next(self.counter), self.now()


class MemoryLink:
    """One process's `FirmServer`."""

    def __init__(self, server, name, local):
        self._server, self.name, self._local = server, name, local
        self.is_cut = False
        self.loses_answers = False

    @property
    def server(self):
        if self.is_cut or not self._server.is_up:
            raise FirmUnreachable("The firm's server is down.")
        return self._server

    def _answer(self, answer):
        if self.loses_answers:
            raise FirmUnreachable("The firm's server did not answer.")
        return answer

    def read(self, names, known):
        server = self.server
        revisions = {n: server.records[n].revision for n in names if n in server.records}
        found = Snapshot(server.stamp, dict(server.holds), revisions)
        return known if found == known else found

    def write(self, known, holds, records):
        server = self.server
        if known.stamp != server.stamp:
            return False
        server.stamp = next(server.counter)
        server.holds.update({each.hold.underlying: each for each in holds})
        server.records.update(records)
        return self._answer(True)

    def desk_record(self, name):
        return self.server.records.get(name)

    def share_audit(self):
        self.server.audit[self._local] = list(self._local._audit)

    def audit_log(self, since):
        return (e for log in self.server.audit.values() for e in log if e.time.date() >= since)

    def reserve_ids(self, cloud, count, within):
        ids = next_ids(cloud, self.server.next_id.get(cloud, 0), count, within)
        self.server.next_id[cloud] = ids.stop
        return self._answer(ids)

    def renew(self, request):
        server = self.server
        now, owners = server.now(), server.owners
        for pair in request.releases:
            if (entry := owners.get(pair)) and entry.holder is self:
                entry.ends = 0
                if not entry.heir:
                    del owners[pair]
        server.leases[self] = 0 if request.is_last else now + server.length
        if request.is_last:
            return Renewed(is_confirmed=False, is_granting=False)
        is_young = now - server.since < server.length
        found = {"granted": {}, "inherited": set(), "owners": {}, "heirs": {}}
        is_confirmed, is_granting = True, now - server.since >= server.length * 1.1
        for pair, token in request.held.items():
            entry = owners.get(pair)
            if entry and entry.holder is not self and not (is_young and entry.token < token):
                found["owners"][pair] = self._owner(entry)
            elif is_young and not request.is_current:
                is_confirmed = False
            elif entry and entry.holder is self and entry.heir:
                found["heirs"][pair] = entry.heir.name
            elif not (entry and entry.holder is self and request.is_current):
                token = (request.is_current and token) or next(server.counter)
                found["granted"][pair] = self._grant(pair, token).token
        for pair, want in request.wants.items() if is_granting else ():
            self._want(pair, want, found)
        return self._answer(Renewed(is_confirmed=is_confirmed, is_granting=is_granting, **found))

    def _want(self, pair, want, found):
        entry, token = self._server.owners.get(pair), next(self._server.counter)
        if entry and entry.heir is self and want is not Want.FORCE:
            entry.heir = MemoryLink(None, self.name, None)  # which has no lease
        if not entry and want:
            entry = self._grant(pair, token)
        elif entry and (entry.holder is not self or entry.heir) and want >= Want.TAKE:
            has_ended = self._ends(entry) <= self._server.now()
            if not self._owner(entry).is_live or (want is Want.FORCE and has_ended):
                entry = self._grant(pair, token, inherited=True)
            elif want is Want.FORCE and not entry.heir:
                entry.ends, entry.heir = self._ends(entry), self
        if entry and entry.holder is self and not entry.heir:
            found["granted"][pair] = entry.token
            found["inherited"].update([pair] * entry.inherited)
        elif entry:
            found["owners"][pair] = self._owner(entry)

    def _grant(self, pair, token, inherited=False):
        entry = SimpleNamespace(holder=self, token=token, inherited=inherited)
        entry.ends, entry.heir, self._server.owners[pair] = math.inf, None, entry
        return entry

    def _ends(self, entry):
        return min(self._server.leases.get(entry.holder, 0), entry.ends)

    def _owner(self, entry):
        awaited = 0 if entry.heir is self else self._server.leases.get(entry.heir, 0)
        is_live = max(awaited, self._ends(entry)) > self._server.now()
        return Owner((entry.heir or entry.holder).name, is_live)
