//! The numbers that say what a capture, a frame or an IP packet holds.

pub const LINK_BSD_LOOPBACK: u32 = 0;
pub const LINK_ETHERNET: u32 = 1;
pub const LINK_RAW_IP: u32 = 101;
pub const LINK_COOKED_V1: u32 = 113;
pub const LINK_COOKED_V2: u32 = 276;

pub const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
pub const ETHERTYPE_ARP: [u8; 2] = [0x08, 0x06];
pub const ETHERTYPE_IPV6: [u8; 2] = [0x86, 0xDD];
pub const ETHERTYPE_MPLS: [u8; 2] = [0x88, 0x47];
/// In a tunnel: a whole Ethernet frame.
pub const ETHERTYPE_BRIDGED: [u8; 2] = [0x65, 0x58];

pub const PROTOCOL_HOP_BY_HOP: u8 = 0;
pub const PROTOCOL_IPV4: u8 = 4;
pub const PROTOCOL_TCP: u8 = 6;
pub const PROTOCOL_UDP: u8 = 17;
pub const PROTOCOL_FRAGMENT: u8 = 44;
pub const PROTOCOL_GRE: u8 = 47;

/// In IPv4's flags and offset. The offset counts in units of 8 bytes.
pub const MORE_FRAGMENTS: u16 = 0x2000;

pub const PCAPNG_SECTION: u32 = 0x0A0D_0D0A;
pub const PCAPNG_BYTE_ORDER: u32 = 0x1A2B_3C4D;
