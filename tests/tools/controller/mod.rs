//! `gccg-nmos-ctl`, against another vendor's plant and against gccg's own nodes.

mod matching;
mod own_nodes;
mod plant;
mod vendor;
