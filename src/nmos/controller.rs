//! A controller for nodes and registries.
