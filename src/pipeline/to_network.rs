//! Nothing: a playout is wired in `playout`.
