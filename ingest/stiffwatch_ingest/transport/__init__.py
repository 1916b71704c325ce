"""From a source to the service without loss: the spool, the sender and the wire format."""
