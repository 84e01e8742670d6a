"""What both daemons need from the machine: link, settings, input, store, delivery, metrics."""
