//! Ports that are played by a script of counts, in steps of 100 ms.

use super::*;

const STEP: Nanos = 100 * MILLISECOND;

struct Rig {
    watch: Watch,
    role: Role,
    now: Nanos,
    elements: u64,
    concealed: u64,
    intake: Intake,
    output: Output,
    down: HashSet<String>,
    /// The state and the cause after each change.
    changes: Vec<String>,
}

impl Rig {
    fn new(role: Role) -> Rig {
        let plan = |socket: usize| LegPlan {
            address: format!("group{socket}"),
            interface: Some(format!("eth{socket}")),
            is_enabled: true,
            socket: Some(socket),
        };
        let mut watch = Watch::default();
        watch.plan_legs(vec![plan(0), plan(1)]);
        watch.begin(None, 0);

        Rig {
            watch,
            role,
            now: 0,
            elements: 0,
            concealed: 0,
            intake: Default::default(),
            output: Default::default(),
            down: HashSet::new(),
            changes: Vec::new(),
        }
    }

    /// Gives the changes of two seconds in which `step` is done again and again.
    fn run(&mut self, step: impl Fn(&mut Rig)) -> Vec<String> {
        for _ in 0..20 {
            self.now += STEP;
            step(self);
            let reading = Reading {
                now: self.now,
                role: self.role,
                carriage: Carriage::Rtp,
                margin: 0,
                ignores_file: false,
                elements: self.elements,
                concealed: self.concealed,
                late: 0,
                intake: self.intake,
                output: self.output,
                error: None,
                fault: None,
                link_warning: None,
                interfaces_down: &self.down,
                clock: &Verdict::INACTIVE,
            };

            if self.watch.judge(&reading).of_port && !is_starting(&self.watch.overall.verdict) {
                let Verdict { health, cause } = &self.watch.overall.verdict;
                self.changes.push(format!("{}: {}", health.name(), cause.as_deref().unwrap_or_default()));
            }
        }
        std::mem::take(&mut self.changes)
    }

    fn receive(&mut self, legs: &[usize]) {
        legs.iter().for_each(|&leg| self.intake.legs[leg].datagrams += 1);
        self.elements += 1;
    }

    fn leg_healths(&self) -> Vec<Health> {
        self.watch.legs.iter().map(|leg| leg.condition.health()).collect()
    }
}

#[test]
fn a_dead_leg_and_a_dead_stream_are_one_change_each_within_two_seconds() {
    let mut rig = Rig::new(Role::Receiver);
    assert_eq!(rig.run(|rig| rig.receive(&[0, 1])), ["healthy: "]);

    assert_eq!(rig.run(|rig| rig.receive(&[0])), ["degraded: no packets come to group1"]);
    assert_eq!(rig.leg_healths(), [Health::Healthy, Health::Unhealthy]);
    assert_eq!(rig.watch.domains.stream.health(), Health::Healthy);

    assert_eq!(rig.run(|_| {}), ["unhealthy: no packets come to group0, and no packets come to group1"]);
    assert!(rig.run(|_| {}).is_empty());
    assert_eq!(rig.run(|rig| rig.receive(&[0, 1])), ["healthy: "]);
}

#[test]
fn a_receiver_that_never_gets_a_packet_is_never_called_healthy() {
    let changes = Rig::new(Role::Receiver).run(|_| {});
    assert!(changes.len() == 1 && changes[0].starts_with("unhealthy: no packets"), "{changes:?}");
}

#[test]
fn an_interface_that_is_down_is_the_cause_given() {
    let mut rig = Rig::new(Role::Receiver);
    rig.run(|rig| rig.receive(&[0, 1]));
    rig.down.insert("eth0".into());
    assert_eq!(rig.run(|rig| rig.receive(&[1])), ["degraded: the interface eth0 is down"]);
}

#[test]
fn packets_that_make_no_element_put_the_file_in_doubt_unless_some_are_lost() {
    for is_lossy in [false, true] {
        let mut rig = Rig::new(Role::Receiver);
        let step = |rig: &mut Rig| {
            rig.receive(&[0, 1]);
            rig.concealed += 1;
            rig.intake.lost += u64::from(is_lossy);
        };
        rig.run(step);
        rig.run(step);
        assert_eq!(rig.watch.overall.health(), Health::Unhealthy);
        assert_eq!(rig.watch.suspects_the_file(rig.now), !is_lossy);
    }
}

#[test]
fn a_sender_that_only_conceals_has_lost_its_feed() {
    let mut rig = Rig::new(Role::Sender);
    let send = |rig: &mut Rig| {
        rig.output.datagrams += 2;
        rig.elements += 1;
    };
    assert_eq!(rig.run(send), ["healthy: "]);

    let changes = rig.run(|rig| {
        send(rig);
        rig.concealed += 1;
    });
    assert_eq!(changes, ["degraded: elements are concealed", "unhealthy: its feed gives nothing"]);
}

/// Sends on both legs. A report comes back on each, and media gets through on `open_legs`.
fn send_protected(rig: &mut Rig, open_legs: &[usize]) {
    rig.output.datagrams += 2;
    rig.elements += 1;
    for (leg, feedback) in rig.output.feedback_by_leg.get_or_insert_default().iter_mut().enumerate() {
        feedback.note(feedback.arrived + u64::from(open_legs.contains(&leg)));
    }
}

#[test]
fn media_that_is_blocked_while_reports_still_come_is_one_change_within_two_seconds() {
    let mut rig = Rig::new(Role::Sender);
    assert_eq!(rig.run(|rig| send_protected(rig, &[0, 1])), ["healthy: "]);

    let changes = rig.run(|rig| send_protected(rig, &[0]));
    assert_eq!(changes, ["degraded: the consumer gets no media at group1; see its firewall and the path's MTU"]);
    assert!(rig.run(|rig| send_protected(rig, &[0])).is_empty());
    assert_eq!(rig.run(|rig| send_protected(rig, &[0, 1])), ["healthy: "]);
}

#[test]
fn a_consumer_is_not_blamed_for_a_pause_of_the_source() {
    let mut rig = Rig::new(Role::Sender);
    rig.run(|rig| send_protected(rig, &[0, 1]));
    rig.run(|_| {});

    // The first report after the pause was sent before the media came.
    let resumed_at = rig.now + STEP;
    let changes = rig.run(|rig| send_protected(rig, if rig.now == resumed_at { &[] } else { &[0, 1] }));
    assert_eq!(changes, ["healthy: "]);
}
