"""Several workers, here or on a cluster, behind one address and one API. They meet only in the database."""
