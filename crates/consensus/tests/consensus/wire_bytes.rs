//! The bytes of each kind of packet. Nodes of one wire version must be able to read each other.
//!
//! The unit tests of `wire` pin every kind of slot message and sync message too, by one hash.

use std::sync::Arc;

use bcube_consensus::wire::{Message, Packet, SyncMessage, VERSION};
use bcube_consensus::{Choice, Hash, Leaf, Slot, Time};

#[test]
fn each_kind_of_packet_keeps_its_bytes_within_a_version() {
    assert_eq!(VERSION, 4);
    let (root, root_hex, slot_hex) = (Hash([0xab; 32]), "ab".repeat(32), "0700000000000000");
    let leaf = Leaf::new(root, 2, 1, 0, vec![0xc1, 0xc2], vec![root]);
    for (packet, expected) in [
        (Packet::Tick(Time(1_000)), "00 e803000000000000".into()),
        (
            Packet::Slot(Slot(7), Message::Leaf(Arc::new(leaf))),
            format!("01 {slot_hex} 01 {root_hex} 02000000 0100 0000 02000000 c1c2 01000000 {root_hex}"),
        ),
        (Packet::Transactions(vec![vec![1, 2], vec![]]), "02 02000000 02000000 0102 00000000".into()),
        (Packet::Sync(Arc::new(SyncMessage::Fetch(vec![Slot(7)]))), format!("03 03 01000000 {slot_hex}")),
        (Packet::Solution(3, [0xab; 32]), format!("04 0300000000000000 {root_hex}")),
        (Packet::Stated(Slot(7), Choice::Block(root)), format!("05 {slot_hex} 01 {root_hex}")),
        (Packet::Confirmed(Slot(7), Choice::Skip), format!("06 {slot_hex} 00")),
        (Packet::Reached(Slot(7), Choice::Skip), format!("07 {slot_hex} 00")),
        (Packet::TimedTick(Time(1_000), 500), "08 e803000000000000 f4010000".into()),
        (Packet::Finality(vec![1, 2]), "09 02000000 0102".into()),
    ] {
        let bytes = packet.encode();
        assert_eq!(hex::encode(&bytes), expected.replace(' ', ""), "{packet:?}");
        assert_eq!(Packet::decode(&bytes).unwrap(), packet);
    }
}
