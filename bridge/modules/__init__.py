"""One driver a module, over one serial link."""
