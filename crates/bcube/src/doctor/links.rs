//! Whether each link keeps within the round.

use bcube_node::PeerReport;

use super::finding::Finding;

pub(super) fn check(peers: &[PeerReport], round_ms: u64, is_open: bool) -> Vec<Finding> {
    let mut findings: Vec<_> =
        peers.iter().map(|peer| Finding::new(&peer.name, check_link(peer, round_ms))).collect();
    if is_open && peers.is_empty() {
        findings
            .push(Finding::new("bootstrap", Err("the node has no neighbour; check the addresses".into())));
    }
    let offsets: Vec<i64> = peers.iter().filter_map(|peer| peer.clock_offset_ms).collect();
    let all_beyond =
        |sign: i64| offsets.iter().all(|offset| offset.saturating_mul(sign) > (round_ms / 4) as i64);
    if offsets.len() > 1 && (all_beyond(1) || all_beyond(-1)) {
        let fault = "every peer's clock differs from this machine's in the same direction; set this one";
        findings.push(Finding::new("clock", Err(fault.into())));
    }
    findings
}

/// A node may act up to half a round late, which leaves the other half for delay and clock error.
fn check_link(peer: &PeerReport, round_ms: u64) -> Result<String, String> {
    let place = peer.address.as_ref().map_or(String::new(), |address| format!(" at {address}"));
    if !peer.connected {
        return Err(format!("no link{place}: {}", peer.problem.as_deref().unwrap_or("it has not connected")));
    }
    if let Some(silent_ms) = peer.last_heard_ms.filter(|ms| *ms > 2 * round_ms) {
        return Err(format!(
            "it has sent nothing for {silent_ms} ms; check that it runs, and can be reached{place}"
        ));
    }
    let Some((round_trip_ms, offset_ms)) = peer.round_trip_ms.zip(peer.clock_offset_ms) else {
        return Err("it has answered no ping yet; run this again".into());
    };
    let (delay_ms, error_ms) = (round_trip_ms / 2, offset_ms.unsigned_abs());
    let direction = if offset_ms < 0 { "behind" } else { "ahead" };
    let figures = format!("round trip {round_trip_ms} ms, its clock is {error_ms} ms {direction}");
    if delay_ms.saturating_add(error_ms) <= round_ms / 2 {
        return Ok(figures);
    }
    let advice = if error_ms > delay_ms {
        "set the clock that is wrong"
    } else {
        "the path is too slow for this chain"
    };
    Err(format!("{figures}; delay and clock error must fit in half a round, {} ms; {advice}", round_ms / 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(round_trip_ms: u64, offset_ms: i64) -> PeerReport {
        let (round_trip_ms, clock_offset_ms) = (Some(round_trip_ms), Some(offset_ms));
        PeerReport {
            name: "bob".into(),
            connected: true,
            round_trip_ms,
            clock_offset_ms,
            ..Default::default()
        }
    }

    #[test]
    fn each_kind_of_bad_link_gets_its_own_advice() {
        assert!(check_link(&peer(400, -50), 500).is_ok());
        for (peer, advice) in [
            (peer(400, -51), "too slow"),
            (peer(2, i64::MIN), "set the clock"),
            (PeerReport { last_heard_ms: Some(1001), ..peer(2, 0) }, "sent nothing"),
            (
                PeerReport { connected: false, problem: Some("it is banned".into()), ..peer(2, 0) },
                "it is banned",
            ),
        ] {
            assert!(check_link(&peer, 500).unwrap_err().contains(advice), "{advice}");
        }
        let blames_us =
            |peers: &[PeerReport]| check(peers, 500, false).iter().any(|it| it.subject == "clock");
        assert!(blames_us(&[peer(2, 900), peer(2, 800)]) && !blames_us(&[peer(2, 900), peer(2, 0)]));
    }
}
