//! Playout of a linearized flow.
