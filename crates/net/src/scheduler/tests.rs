use bcube_consensus::Link;

use super::*;

const SECOND: Duration = Duration::from_secs(1);

/// Three neighbours on 1 MB/s with rounds of one second, in virtual time.
struct Upload {
    scheduler: Scheduler,
    now: Instant,
    /// Links that write nothing.
    stalled: Vec<Connection>,
    /// Links that write, but whose neighbour acknowledges nothing.
    unread: Vec<Connection>,
}

fn limits() -> Limits {
    Limits::new(8_000_000, SECOND, 3, 1 << 20, 0)
}

fn connection(neighbour: u16) -> Connection {
    Connection::new(Link(neighbour), 0)
}

fn bytes_to(frames: &[(Connection, Frame)], neighbour: u16) -> usize {
    frames.iter().filter(|(to, _)| *to == connection(neighbour)).map(|(_, frame)| frame.encoded_bytes()).sum()
}

fn classes(frames: &[(Connection, Frame)]) -> Vec<Class> {
    let pieces = frames.iter().filter_map(|(_, frame)| match frame {
        Frame::Piece { class, .. } => Some(*class),
        _ => None,
    });
    let mut classes: Vec<_> = pieces.collect();
    classes.dedup();
    classes
}

impl Upload {
    fn new(limits: Limits) -> Self {
        let now = Instant::now();
        let mut scheduler = Scheduler::new(limits, now);
        (0..3).for_each(|neighbour| scheduler.open(connection(neighbour)));
        Self { scheduler, now, stalled: Vec::new(), unread: Vec::new() }
    }

    fn send(&mut self, neighbour: u16, class: Class, bytes: usize) {
        self.scheduler.enqueue(connection(neighbour), class, vec![0; bytes].into(), self.now).unwrap();
    }

    fn run(&mut self, duration: Duration) -> Vec<(Connection, Frame)> {
        let end = self.now + duration;
        let mut frames = Vec::new();
        while self.now < end {
            match self.scheduler.next(self.now) {
                Next::Idle => self.now = end,
                Next::WaitUntil(time) => self.now = time.min(end),
                Next::Send(connection, frame) => {
                    if !self.stalled.contains(&connection) {
                        self.scheduler.written(connection, frame.encoded_bytes());
                    }
                    if !self.stalled.contains(&connection) && !self.unread.contains(&connection) {
                        let bytes = frame.window_bytes() as u16;
                        self.scheduler.received(connection, &Frame::Acknowledgement { bytes }).unwrap();
                    }
                    frames.push((connection, frame));
                }
            }
        }
        frames
    }
}

#[test]
fn upload_runs_at_nine_tenths_of_the_bandwidth_even_after_idling() {
    let mut upload = Upload::new(limits());
    upload.run(60 * SECOND);
    upload.send(0, Class::Rule, 500_000);
    upload.send(1, Class::Bulk, 1_000_000);
    let frames = upload.run(SECOND);
    let bytes = bytes_to(&frames, 0) + bytes_to(&frames, 1);
    assert!((890_000..=913_000).contains(&bytes), "{bytes}");
}

#[test]
fn higher_classes_overtake_a_packet_that_has_begun() {
    let mut upload = Upload::new(limits());
    upload.send(0, Class::Bulk, 100_000);
    assert_eq!(classes(&upload.run(SECOND / 100)), [Class::Bulk]);
    upload.send(0, Class::Pull, 20_000);
    upload.send(1, Class::Vote, 20_000);
    upload.send(1, Class::Resend, 20_000);
    upload.send(0, Class::Rule, 20_000);
    assert_eq!(classes(&upload.run(SECOND)), CLASSES);
}

#[test]
fn neighbours_get_equal_bytes_whatever_their_packet_sizes_and_past() {
    let mut upload = Upload::new(limits());
    upload.send(0, Class::Rule, 800_000);
    upload.run(SECOND);
    upload.send(0, Class::Rule, 1_000_000);
    upload.send(1, Class::Rule, 1_000_000);
    (0..1000).for_each(|_| upload.send(2, Class::Rule, 1000));
    let frames = upload.run(SECOND);
    for neighbour in 0..3 {
        let bytes = bytes_to(&frames, neighbour);
        assert!((280_000..=320_000).contains(&bytes), "{neighbour}: {bytes}");
    }
}

#[test]
fn stalled_neighbour_takes_no_bandwidth_from_the_others() {
    let mut upload = Upload::new(limits());
    upload.stalled.push(connection(0));
    upload.send(0, Class::Rule, 1_000_000);
    upload.send(1, Class::Bulk, 800_000);
    let frames = upload.run(SECOND);
    assert!(bytes_to(&frames, 0) < WRITE_AHEAD_BYTES + FRAME_BYTES);
    assert!(bytes_to(&frames, 1) > 800_000);
}

#[test]
fn connection_holds_at_most_a_quarter_round_of_lower_classes_and_rules_still_pass() {
    // A third of 900,000 bytes a second, for a quarter of a second.
    assert_eq!(limits().window_bytes, 75_000);
    for window_bytes in [75_000, 1000] {
        let mut upload = Upload::new(Limits { window_bytes, ..limits() });
        upload.unread.push(connection(0));
        upload.send(0, Class::Pull, 50_000);
        upload.send(0, Class::Bulk, 500_000);
        let held = bytes_to(&upload.run(SECOND), 0);
        assert!((window_bytes * 3 / 4..=window_bytes).contains(&held), "{held}");

        upload.send(0, Class::Rule, 200_000);
        assert_eq!(classes(&upload.run(SECOND)), [Class::Rule]);
    }
}

#[test]
fn small_bulk_packets_do_not_take_the_window_from_a_waiting_vote() {
    let mut upload = Upload::new(Limits { window_bytes: 1000, ..limits() });
    upload.unread.push(connection(0));
    upload.send(0, Class::Bulk, 497);
    upload.run(SECOND);
    upload.send(0, Class::Vote, 900);
    upload.send(0, Class::Bulk, 200);
    assert_eq!(upload.run(SECOND), []);
    upload.scheduler.received(connection(0), &Frame::Acknowledgement { bytes: 500 }).unwrap();
    assert_eq!(classes(&upload.run(SECOND)), [Class::Vote]);
}

#[test]
fn lower_classes_are_acknowledged_after_the_rules_have_left() {
    let mut upload = Upload::new(limits());
    for class in CLASSES {
        let frame = Frame::Piece { class, last: true, payload: vec![0; 97].into() };
        upload.scheduler.received(connection(0), &frame).unwrap();
    }
    upload.send(1, Class::Rule, 1);
    let frames = upload.run(SECOND);
    assert_eq!(frames[1..], [(connection(0), Frame::Acknowledgement { bytes: 400 })]);
}

#[test]
fn acknowledging_unsent_bytes_is_an_error() {
    let result =
        Upload::new(limits()).scheduler.received(connection(0), &Frame::Acknowledgement { bytes: 1 });
    assert_eq!(result, Err(FrameError::FalseAcknowledgement));
}

#[test]
fn full_lossless_queue_closes_the_connection_and_a_full_best_effort_queue_drops() {
    let mut upload = Upload::new(Limits { rule_queue_bytes: 5000, lower_queue_bytes: 5000, ..limits() });
    for _ in 0..2 {
        (0..3).for_each(|_| upload.send(1, Class::Bulk, 1000));
        assert_eq!(upload.run(SECOND).len(), 2);
    }

    for (neighbour, class) in [(0, Class::Rule), (1, Class::Resend)] {
        (0..2).for_each(|_| upload.send(neighbour, class, 1000));
        assert_eq!(
            upload.scheduler.enqueue(connection(neighbour), class, vec![0; 1000].into(), upload.now),
            Err(RuleQueueFull)
        );
        upload.send(neighbour, class, 1);
        assert_eq!(upload.run(SECOND), []);
    }
}

#[test]
fn packet_for_an_old_connection_never_leaves_on_a_new_one() {
    let mut upload = Upload::new(limits());
    upload.send(0, Class::Rule, 1);
    upload.scheduler.close(connection(0));
    upload.scheduler.open(Connection::new(Link(0), 1));
    upload.send(0, Class::Rule, 1);
    assert_eq!(upload.run(SECOND), []);
}

#[test]
fn rule_is_late_if_the_network_thread_stays_away_for_over_half_a_round() {
    let mut upload = Upload::new(limits());
    upload.send(0, Class::Rule, 100);
    assert_eq!(upload.scheduler.take_lateness(upload.now + SECOND / 2), None);
    assert_eq!(upload.scheduler.take_lateness(upload.now + SECOND), Some(SECOND), "it still waits");
    upload.run(SECOND);

    upload.send(0, Class::Rule, 200_000);
    upload.run(SECOND / 10);
    upload.now += SECOND;
    upload.run(SECOND);
    assert!(upload.scheduler.take_lateness(upload.now).is_some(), "the pace had let it go long before");
    assert_eq!(upload.scheduler.take_lateness(upload.now), None);
}

#[test]
fn rule_is_late_if_the_rules_overrun_a_round_of_upload() {
    for (bytes_each, is_late) in [(295_000, false), (305_000, true)] {
        let mut upload = Upload::new(limits());
        (0..3).for_each(|neighbour| upload.send(neighbour, Class::Rule, bytes_each));
        upload.run(2 * SECOND);
        assert_eq!(upload.scheduler.take_lateness(upload.now).is_some(), is_late);
    }
}

#[test]
fn neither_lower_classes_nor_a_neighbour_that_stalls_make_the_node_late() {
    let mut upload = Upload::new(limits());
    upload.stalled.push(connection(0));
    for round in 0..20 {
        if round == 10 {
            upload.stalled.clear();
            upload.scheduler.written(connection(0), usize::MAX);
        }
        (0..3).for_each(|neighbour| upload.send(neighbour, Class::Rule, 290_000));
        CLASSES[2..].iter().for_each(|class| upload.send(1, *class, 1_000_000));
        upload.run(SECOND);
        assert_eq!(upload.scheduler.take_lateness(upload.now), None);
    }
}

/// How long a rule's frame takes through the sender's pace, a path that carries only the connection's share
/// of the upload, and the receiver's read budget. It is queued behind `lower_bytes` of each lower class.
fn rule_delay(neighbours: usize, lower_bytes: usize, queued_after: Duration) -> Duration {
    let limits = Limits::new(20_000_000, 2 * SECOND, neighbours, 1 << 20, 0);
    let mut upload = Upload::new(limits);
    let start = upload.now;
    let mut path =
        TokenBucket::new(limits.upload_bytes_per_second / neighbours as u64, Duration::ZERO, start);
    let mut socket = TokenBucket::new(limits.read_bytes_per_second, limits.read_burst, start);
    let mut under_way = VecDeque::<(Instant, Frame)>::new();
    upload.unread.push(connection(0));
    CLASSES[1..].iter().for_each(|class| upload.send(0, *class, lower_bytes));
    loop {
        let now = upload.now;
        if now == start + queued_after {
            upload.send(0, Class::Rule, 100);
        }
        while let Some((_, frame)) =
            under_way.pop_front_if(|(arrival, _)| *arrival <= now && socket.blocked_until(now).is_none())
        {
            socket.spend(frame.encoded_bytes() + TRANSPORT_BYTES, now);
            if frame.window_bytes() == 0 {
                return now - start - queued_after;
            }
            let acknowledgement = Frame::Acknowledgement { bytes: frame.window_bytes() as u16 };
            upload.scheduler.received(connection(0), &acknowledgement).unwrap();
        }
        for (_, frame) in upload.run(SECOND / 1000) {
            path.spend(frame.encoded_bytes() + TRANSPORT_BYTES, now);
            under_way.push_back((path.blocked_until(now).unwrap_or(now), frame));
        }
    }
}

#[test]
fn lower_classes_hold_a_rule_up_by_about_a_quarter_round_at_most_from_sender_to_receiver() {
    let quarter_round = SECOND / 2;
    for neighbours in [1, 3, 42] {
        for queued_after in [1, 50, 500, 1500].map(Duration::from_millis) {
            let added =
                rule_delay(neighbours, 1 << 20, queued_after) - rule_delay(neighbours, 0, queued_after);
            assert!(added <= quarter_round.mul_f64(1.02), "{neighbours}, {queued_after:?}: {added:?}");
        }
    }
}
