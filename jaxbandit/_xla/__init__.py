"""Every use of JAX's and XLA's internals. If one of them disappears, runs go on untuned."""
