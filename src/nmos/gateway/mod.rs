//! The WAN gateway of VSF TR-09-2.
//!
//! A booked element is a receiver on one face that feeds a sender on the other: from inside to the WAN where it is
//! offered, and from the WAN to inside where it is consumed.
//!
//! ```text
//!    offering gateway                         consuming gateway
//!    receiver -> WAN sender  ==== WAN ====>   WAN receiver -> sender
//!                     ^------ IS-04, IS-05 ------ `consumer`
//! ```

mod bookings;
pub mod consumer;
pub mod init;
mod offerer;

pub use bookings::Bookings;
