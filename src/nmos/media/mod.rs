//! The media of senders and receivers.
//!
//! Each active port is a [`Job`] on threads of its own. A job knows nothing of NMOS: it counts in a [`Meter`], and
//! tells the node what else it must know through a [`Reporter`].

mod arrivals;
mod bus;
pub mod capabilities;
mod coding;
pub mod feed;
pub mod foresight;
mod guard;
mod job;
pub mod limit;
pub mod link;
mod meter;
mod outlet;
mod process;
pub mod protected;
pub mod receive;
mod recording;
pub mod relay;
pub mod send;
mod wording;

pub use bus::Bus;
pub use job::{Described, Event, Job, Reporter, Work};
pub use meter::{Feedback, Intake, Meter, Output};
