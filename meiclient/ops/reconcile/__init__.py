"""`meiclient reconcile`: the breaks between MEI, the drop and a clearer."""
