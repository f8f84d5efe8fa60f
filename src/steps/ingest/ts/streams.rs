//! Which streams are taken, what each holds, and their access units.

use crate::essence::Parameters;
use crate::steps::ingest::Options;
use crate::ts::demux::{MAX_PES_BYTES, Pes, Tables};
use crate::ts::kinds::{StreamKind, data, st302};
use crate::ts::placement::{self, Placement};
use crate::ts::psi::{Elementary, Move, Program};
use crate::ts::units::{AccessUnit, UnitReader};
use crate::user_notes::{Notes, count};
use std::collections::{BTreeMap, VecDeque};

/// Of the PES packets that wait for a PMT.
const MOST_EARLY_BYTES: usize = MAX_PES_BYTES;

/// A stream that is to be an essence.
pub struct Wanted {
    pub pid: u16,
    /// `None` if no PMT lists it.
    pub pcr_pid: Option<u16>,
    pub kind: &'static StreamKind,
    pub parameters: Parameters,
    /// Of ST 302 sound, where the PMT says that it has fewer than its packets.
    pub channels: Option<u16>,
}

/// ST 302 sound with more channels than a PID holds.
struct Group {
    pids: Vec<u16>,
    /// The frames of each PID that wait for those of the others.
    waiting: Vec<VecDeque<AccessUnit>>,
}

impl Group {
    const MOST_WAITING: usize = 256;

    /// Gives the frames of one time as one unit of the first PID. A frame that lacks its fellows is dropped.
    fn push(&mut self, part: usize, unit: AccessUnit) -> Option<AccessUnit> {
        let times = unit.times;
        if self.waiting[part].len() == Self::MOST_WAITING {
            self.waiting[part].pop_front();
        }
        self.waiting[part].push_back(unit);

        let place = |frames: &VecDeque<AccessUnit>| frames.iter().position(|frame| frame.times == times);
        let places: Vec<usize> = self.waiting.iter().map(place).collect::<Option<_>>()?;
        let mut frames = self.waiting.iter_mut().zip(places).filter_map(|(frames, at)| frames.drain(..=at).next_back());
        let mut whole = frames.next()?;
        for frame in frames {
            whole.bytes.extend_from_slice(frame.payload());
            whole.arrival = whole.arrival.max(frame.arrival);
        }
        Some(whole)
    }
}

pub struct Streams {
    selected_pids: Vec<u16>,
    selected_programs: Vec<u16>,
    readers: BTreeMap<u16, UnitReader>,
    groups: Vec<Group>,
    /// PES packets that came before a PMT that may list them.
    early: VecDeque<Pes>,
    early_bytes: usize,
    /// Each program as its last PMT gave it.
    listed: BTreeMap<u16, Program>,
}

/// What a new PMT has moved: streams, and the PIDs of clocks.
#[derive(Default)]
pub struct Moves {
    pub streams: Vec<Move>,
    pub clocks: Vec<Move>,
}

pub fn moved(moves: &[Move], pid: u16) -> u16 {
    moves.iter().find(|one| one.from == pid).map_or(pid, |one| one.to)
}

impl Streams {
    pub fn new(options: &Options) -> Streams {
        Streams {
            selected_pids: options.pids.clone(),
            selected_programs: options.programs.clone(),
            readers: BTreeMap::new(),
            groups: Vec::new(),
            early: VecDeque::new(),
            early_bytes: 0,
            listed: BTreeMap::new(),
        }
    }

    pub fn takes_all(&self) -> bool {
        self.selected_pids.is_empty() && self.selected_programs.is_empty()
    }

    fn takes(&self, program: &Program, pid: u16) -> bool {
        self.takes_all() || self.selected_pids.contains(&pid) || self.selected_programs.contains(&program.number)
    }

    fn listed_and_taken<'a>(&self, tables: &'a Tables) -> Vec<(&'a Program, &'a Elementary)> {
        let all = tables.programs.iter().flat_map(|program| program.streams.iter().map(move |one| (program, one)));
        let mut seen = std::collections::BTreeSet::new();
        all.filter(|(program, stream)| self.takes(program, stream.pid) && seen.insert(stream.pid)).collect()
    }

    /// Those that are taken, in the order of the tables.
    pub fn wanted(&self, tables: &Tables) -> Vec<Wanted> {
        let listed = self.listed_and_taken(tables).into_iter().map(|(program, stream)| Wanted {
            pid: stream.pid,
            pcr_pid: program.pcr_pid,
            kind: self.kind_of(stream.pid).unwrap_or(stream.kind),
            parameters: self.parameters(stream, tables),
            channels: placement::private_value(stream, placement::CHANNELS).and_then(|count| count.parse().ok()),
        });
        let unlisted = self.selected_pids.iter().filter(|&&pid| tables.stream(pid).is_none()).filter_map(|&pid| {
            Some(Wanted {
                pid,
                pcr_pid: None,
                kind: self.kind_of(pid)?,
                parameters: Parameters::default(),
                channels: None,
            })
        });
        listed.chain(unlisted).filter(|wanted| !self.is_joined(wanted.pid)).collect()
    }

    /// Whether it holds further channels of the sound on another PID.
    pub fn is_joined(&self, pid: u16) -> bool {
        self.groups.iter().any(|group| group.pids[1..].contains(&pid))
    }

    /// Once its payload has settled that.
    pub fn kind_of(&self, pid: u16) -> Option<&'static StreamKind> {
        self.readers.get(&pid).filter(|reader| reader.is_decided()).map(|reader| reader.kind)
    }

    fn parameters(&self, stream: &Elementary, tables: &Tables) -> Parameters {
        let mut parameters = Parameters::default();
        if let Some(language) = stream.language() {
            parameters.set("language", language);
        }

        // The channel order of sound on several PIDs fits only the whole of it.
        let channels = placement::private_value(stream, placement::CHANNELS).and_then(|count| count.parse().ok());
        let is_a_part = channels.is_some_and(|channels: usize| channels > st302::MAX_CHANNELS)
            && self.groups.iter().all(|group| group.pids[0] != stream.pid);
        for name in placement::CARRIED.into_iter().filter(|name| !is_a_part || *name == "language") {
            if let Some(value) = placement::private_value(stream, name) {
                parameters.set(name, value);
            }
        }

        let programs: Vec<&Program> =
            tables.programs.iter().filter(|program| self.takes(program, stream.pid)).collect();
        if let Some(placement) = Placement::of(stream.pid, &programs, tables.identity) {
            placement.write(&mut parameters);
        }
        parameters
    }

    /// Takes in new tables, and adds to `units` what that releases.
    pub fn follow_tables(&mut self, tables: &Tables, units: &mut Vec<AccessUnit>) -> Moves {
        let mut moves = Moves::default();
        for program in &tables.programs {
            let Some(pcr_pid) = program.pcr_pid else { continue };
            let Some(old) = self.listed.insert(program.number, program.clone()) else { continue };
            moves.streams.extend(old.moves_to(program));
            moves.clocks.extend(old.pcr_pid.filter(|&from| from != pcr_pid).map(|from| Move { from, to: pcr_pid }));
        }

        // A reader ends with its stream, or where the PMT declares another kind. One of a selected PID may have
        // found its kind before the PMT came.
        let taken = self.listed_and_taken(tables);
        self.readers.retain(|pid, reader| {
            let is_kept = match taken.iter().find(|(_, stream)| stream.pid == *pid) {
                Some((_, stream)) => stream.kind == reader.declared || stream.kind == reader.kind,
                None => self.selected_pids.contains(pid),
            };
            if !is_kept {
                reader.finish(units);
            }
            is_kept
        });
        units.iter_mut().for_each(|unit| unit.pid = moved(&moves.streams, unit.pid));
        for (_, stream) in &taken {
            self.readers.entry(stream.pid).or_insert_with(|| UnitReader::new(stream.kind));
        }

        self.form_groups(&taken);
        self.early_bytes = 0;
        for pes in std::mem::take(&mut self.early) {
            self.push(pes, tables, units);
        }
        moves
    }

    fn form_groups(&mut self, taken: &[(&Program, &Elementary)]) {
        let mut before = std::mem::take(&mut self.groups);
        for (_, first) in taken.iter().filter(|(_, stream)| *stream.kind == st302::ST_302) {
            let number = |stream, name| placement::private_value(stream, name)?.parse::<u16>().ok();
            let Some(channels) = number(first, placement::CHANNELS) else { continue };
            let others = taken.iter().filter(|(_, other)| number(other, placement::JOINS) == Some(first.pid));
            let pids: Vec<u16> = [first.pid].into_iter().chain(others.map(|(_, other)| other.pid)).collect();

            if let Some(at) = before.iter().position(|group| group.pids == pids) {
                self.groups.push(before.swap_remove(at));
            } else if pids.len() > 1 && pids.len() == usize::from(channels).div_ceil(st302::MAX_CHANNELS) {
                self.groups.push(Group { waiting: pids.iter().map(|_| VecDeque::new()).collect(), pids });
            }
        }
    }

    /// Adds to `units` those that `pes` completes.
    pub fn push(&mut self, pes: Pes, tables: &Tables, units: &mut Vec<AccessUnit>) {
        let pid = pes.pid;
        if self.selected_pids.contains(&pid) {
            self.readers.entry(pid).or_insert_with(|| UnitReader::new(&data::PRIVATE));
        }
        let Some(reader) = self.readers.get_mut(&pid) else {
            if tables.programs.is_empty() || tables.programs.iter().any(|program| program.pcr_pid.is_none()) {
                self.hold(pes);
            }
            return;
        };

        let first_new = units.len();
        reader.push(pes, units);
        for group in &mut self.groups {
            if let Some(part) = group.pids.iter().position(|&own| own == pid) {
                let frames = units.split_off(first_new);
                units.extend(frames.into_iter().filter_map(|frame| group.push(part, frame)));
                break;
            }
        }
    }

    fn hold(&mut self, pes: Pes) {
        let size = |pes: &Pes| size_of::<Pes>() + pes.bytes.capacity();
        self.early_bytes += size(&pes);
        self.early.push_back(pes);
        while self.early_bytes > MOST_EARLY_BYTES
            && let Some(oldest) = self.early.pop_front()
        {
            self.early_bytes -= size(&oldest);
        }
    }

    pub fn finish(&mut self, units: &mut Vec<AccessUnit>) {
        self.readers.values_mut().for_each(|reader| reader.finish(units));
    }

    pub fn report(&self, notes: &mut Notes) {
        for (pid, reader) in &self.readers {
            if reader.is_misdeclared() {
                let declared = reader.declared.name;
                let found = reader.kind.name;
                notes.warn(format!("PID {pid}: the PMT says {declared}, but it holds {found} and is taken as that"));
            }
            if reader.stray_bytes() > 0 {
                let bytes = count(reader.stray_bytes(), "byte");
                notes.warn(format!("PID {pid}: dropped {bytes} outside any picture, sound frame or ANC packet"));
            }
        }
    }
}
