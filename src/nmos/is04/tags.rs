//! The `tags` of a resource.

use serde::{Serialize, Serializer};
use std::collections::BTreeMap;

pub type Tags = BTreeMap<Tag, Vec<String>>;

/// In the order in which a resource shows them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tag {
    // BCP-002-02, of the node and its devices.
    Manufacturer,
    Product,
    InstanceId,
    Function,
    // TR-09-2, of a gateway's resources.
    BookingList,
    CurrentBooking,
    /// BCP-002-01, of a Sender or a Receiver.
    GroupHint,
    /// gccg's own, of a port on the WAN whose media is protected.
    MediaProtection,
}

impl Tag {
    pub fn urn(self) -> &'static str {
        match self {
            Tag::Manufacturer => "urn:x-nmos:tag:asset:manufacturer/v1.0",
            Tag::Product => "urn:x-nmos:tag:asset:product/v1.0",
            Tag::InstanceId => "urn:x-nmos:tag:asset:instance-id/v1.0",
            Tag::Function => "urn:x-nmos:tag:asset:function/v1.0",
            Tag::BookingList => "urn:x-vsf:tag:tr-09-2:booking-list/v1.0",
            Tag::CurrentBooking => "urn:x-vsf:tag:tr-09-2:current-booking/v1.0",
            Tag::GroupHint => "urn:x-nmos:tag:grouphint/v1.0",
            Tag::MediaProtection => "urn:x-gccg:tag:media-protection/v1.0",
        }
    }
}

impl Serialize for Tag {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.urn())
    }
}
