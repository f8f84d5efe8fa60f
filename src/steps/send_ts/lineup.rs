//! Gives each essence its PIDs, its programs and its entry in their PMTs: those that it had, if it came from a
//! transport stream and they are free.

use crate::codec::jpegxs;
use crate::essence::{Essence, Format, Parameters};
use crate::ts::kinds::{self, Content, StreamKind, st302, st2038};
use crate::ts::mux::Multiplexer;
use crate::ts::placement::{self, Placement};
use crate::ts::psi::{self, Elementary, LANGUAGE_TAG, Program};
use crate::ts::{FIRST_FREE_PID, NULL_PID};
use crate::user_notes::Notes;
use std::collections::{BTreeMap, BTreeSet};

const FIRST_PID: u16 = 0x100;
const FIRST_PMT_PID: u16 = 0x1000;
/// As many as one PAT section lists.
const MAX_PROGRAMS: usize = 250;
const STREAM_IDENTIFIER_TAG: u8 = 0x52;
const EXTENSION_TAG: u8 = 0x3F;
/// Says that adaptation fields may hold descriptors (H.222.0 2.6.99).
const AF_EXTENSIONS_DESCRIPTOR: [u8; 3] = [EXTENSION_TAG, 1, 0x04];

/// Where an essence goes.
pub struct Route {
    pub kind: &'static StreamKind,
    /// More than one only for ST 302 with many channels.
    pub pids: Vec<u16>,
}

/// An essence as it was last seen.
struct Entry {
    format: Format,
    parameters: Parameters,
    placement: Option<Placement>,
    route: Option<Route>,
    /// What the PMT says of each of its PIDs.
    streams: Vec<Elementary>,
}

#[derive(Default)]
pub struct Lineup {
    /// By essence.
    entries: BTreeMap<usize, Entry>,
    used_pids: BTreeSet<u16>,
    /// The PID of each program's PMT and PCR, which stay once they are chosen.
    pmt_pids: BTreeMap<u16, u16>,
    pcr_pids: BTreeMap<u16, u16>,
}

/// How an essence goes in a transport stream.
struct Carriage {
    kind: &'static StreamKind,
    pid_count: usize,
}

fn carriage(format: &Format) -> Option<Carriage> {
    match format {
        Format::Audio(audio) if audio.rate == st302::SAMPLE_RATE => {
            let pid_count = usize::from(audio.channels).div_ceil(st302::MAX_CHANNELS);
            Some(Carriage { kind: &st302::ST_302, pid_count })
        }
        Format::Anc(_) => Some(Carriage { kind: &st2038::ST_2038, pid_count: 1 }),
        other => {
            let kind = kinds::of_media_type(other.media_type())?;
            match kind.content {
                Content::Samples | Content::Ancillary => None,
                _ => Some(Carriage { kind, pid_count: 1 }),
            }
        }
    }
}

impl Lineup {
    pub fn route(&self, essence: usize) -> Option<&Route> {
        self.entries.get(&essence)?.route.as_ref()
    }

    /// Whether nothing was ever given a PID.
    pub fn is_empty(&self) -> bool {
        self.used_pids.is_empty()
    }

    /// Takes in the essences of the next element, and tells `mux` of any change.
    pub fn follow(&mut self, essences: &[Essence], mux: &mut Multiplexer, notes: &mut Notes) {
        let is_new = |&index: &usize| {
            let essence = &essences[index];
            let lacks_codestream = essence.format.media_type() == jpegxs::MEDIA_TYPE && essence.is_absent();
            let is_known = |entry: &Entry| entry.format == essence.format && entry.parameters == essence.parameters;
            !lacks_codestream && !self.entries.get(&index).is_some_and(is_known)
        };
        let mut changed: Vec<usize> = (0..essences.len()).filter(is_new).collect();
        if changed.is_empty() {
            return;
        }

        // Those that have a PID to keep choose first.
        changed.sort_by_cached_key(|&index| Placement::read(&essences[index].parameters).is_none());
        for index in changed {
            self.admit(index, &essences[index], notes);
        }
        let programs = self.programs(notes);
        let placed = self.entries.values().find_map(|entry| entry.placement.as_ref());
        mux.declare(&programs, placed.map(|placement| placement.identity).unwrap_or_default());
    }

    fn admit(&mut self, index: usize, essence: &Essence, notes: &mut Notes) {
        let format = &essence.format;
        let before = self.entries.remove(&index);
        let has_new_format = before.as_ref().is_none_or(|before| before.format != *format);
        let mut entry = Entry {
            format: format.clone(),
            parameters: essence.parameters.clone(),
            placement: Placement::read(&essence.parameters),
            route: None,
            streams: Vec::new(),
        };

        if let Some(Carriage { kind, pid_count }) = carriage(format) {
            let mut pids = before.and_then(|before| before.route).map_or(Vec::new(), |route| route.pids);
            for spare in pids.drain(pid_count.min(pids.len())..) {
                self.used_pids.remove(&spare);
            }
            while pids.len() < pid_count {
                // Only the first PID has a number of its own. The others follow it.
                let own = if pids.is_empty() { entry.placement.as_ref().map(|placement| placement.pid) } else { None };
                let pid = self.claim(own.or(pids.last().copied()).unwrap_or(FIRST_PID));
                if let Some(own) = own.filter(|&own| own != pid) {
                    notes.warn(format!("essence {index}: PID {own} is taken, so it goes on PID {pid}"));
                }
                pids.push(pid);
            }
            let route = Route { kind, pids };
            entry.streams = pmt_entries(essence, &route, entry.placement.as_ref(), notes);
            entry.route = Some(route);
        }

        match format {
            _ if !has_new_format => {}
            _ if entry.route.is_none() => {
                let advice = if matches!(format, Format::Video(_)) { "; gccg-encode compresses it" } else { "" };
                notes.warn(format!("left out essence {index}: this transport stream can't carry {format}{advice}"));
            }
            Format::Audio(audio) if audio.channels % 2 == 1 => {
                notes.warn(format!("essence {index}: ST 302 carries pairs, so a silent channel is added"));
            }
            _ => {}
        }
        self.entries.insert(index, entry);
    }

    /// The first free PID from `wanted` on. There are more of them than essences can take, but for a flow that keeps
    /// changing its programs.
    fn claim(&mut self, wanted: u16) -> u16 {
        let mut candidates = (wanted..NULL_PID).chain(FIRST_FREE_PID..wanted);
        let pid = candidates.find(|pid| !self.used_pids.contains(pid)).unwrap_or(FIRST_PID);
        self.used_pids.insert(pid);
        pid
    }

    /// An essence that names no program joins the first.
    fn programs(&mut self, notes: &mut Notes) -> Vec<Program> {
        let mut programs: Vec<Program> = Vec::new();
        let mut entries: Vec<(&usize, &mut Entry)> = self.entries.iter_mut().collect();
        entries.sort_by_key(|(_, entry)| entry.placement.as_ref().map_or(usize::MAX, |placement| placement.position));

        for (index, entry) in entries {
            let Some(kind) = entry.route.as_ref().map(|route| route.kind) else { continue };
            let usual = Program { number: 1, pmt_pid: FIRST_PMT_PID, ..Program::default() };
            let homes = match &entry.placement {
                Some(placement) => placement.programs.clone(),
                None => vec![programs.first().cloned().unwrap_or(usual)],
            };

            let mut is_listed = false;
            for home in homes {
                let adds_descriptors = entry.placement.is_none();
                let descriptors = if adds_descriptors { kind.program_descriptors } else { &[] };
                is_listed |= list(&mut programs, home, &entry.streams, descriptors);
            }
            if !is_listed {
                notes.warn(format!("left out essence {index}: the PMT has no room for it"));
                entry.route = None;
            }
        }

        programs.sort_by_key(|program| program.number);
        programs.iter_mut().for_each(|program| self.choose_own_pids(program));
        programs
    }

    fn choose_own_pids(&mut self, program: &mut Program) {
        if !self.pmt_pids.contains_key(&program.number) {
            let pid = self.claim(if program.pmt_pid == NULL_PID { FIRST_PMT_PID } else { program.pmt_pid });
            self.pmt_pids.insert(program.number, pid);
        }
        program.pmt_pid = self.pmt_pids[&program.number];

        let kept = program.pcr_pid.filter(|pid| self.pmt_pids.values().all(|pmt_pid| pmt_pid != pid));
        let pcr_pid = *self.pcr_pids.entry(program.number).or_insert(kept.unwrap_or(program.streams[0].pid));
        self.used_pids.insert(pcr_pid);
        program.pcr_pid = Some(pcr_pid);
    }
}

/// Adds `streams` to the program that has the number of `home`, or to `home` as a new one. Tells whether they fit.
fn list(programs: &mut Vec<Program>, home: Program, streams: &[Elementary], program_descriptors: &[u8]) -> bool {
    let known = programs.iter().position(|program| program.number == home.number);
    let mut program = known.map_or(home, |at| programs[at].clone());
    program.streams.extend_from_slice(streams);
    if memchr::memmem::find(&program.descriptors, program_descriptors).is_none() {
        program.descriptors.extend(program_descriptors);
    }

    match known {
        _ if psi::pmt_body(&program).len() > psi::MAX_BODY_BYTES => return false,
        Some(at) => programs[at] = program,
        None if programs.len() == MAX_PROGRAMS => return false,
        None => programs.push(program),
    }
    true
}

fn pmt_entries(essence: &Essence, route: &Route, placement: Option<&Placement>, notes: &mut Notes) -> Vec<Elementary> {
    let kind = route.kind;
    // An unknown stream type says as little of sections as of PES packets.
    let is_true =
        |declared: &str| declared == kind.media_type || (kind.is_data() && declared == kinds::data::PRIVATE.media_type);
    let unchanged = placement.filter(|placement| placement.media_type.as_deref().is_some_and(is_true));

    let mut descriptors = match (unchanged, placement) {
        (Some(placement), _) => placement.descriptors.clone(),
        (None, Some(placement)) => {
            let of_any_codec = |tag| [LANGUAGE_TAG, STREAM_IDENTIFIER_TAG].contains(&tag);
            [kind.descriptors, &only(&placement.descriptors, of_any_codec)].concat()
        }
        (None, None) => kind.descriptors.to_vec(),
    };
    if let Some(descriptor) = jpeg_xs_descriptor(essence) {
        descriptors = [descriptor, only(&descriptors, |tag| tag != EXTENSION_TAG)].concat();
    }
    if unchanged.is_none() && !kind.is_data() {
        descriptors.extend(AF_EXTENSIONS_DESCRIPTOR);
    }
    add_parameters(&mut descriptors, essence, notes);

    let stream_type = unchanged.map_or(kind.stream_type, |placement| placement.stream_type);
    let mut streams = Vec::new();
    for (part, &pid) in route.pids.iter().enumerate() {
        let private = match essence.format {
            Format::Audio(_) if part > 0 => placement::private_descriptor(placement::JOINS, &route.pids[0].to_string()),
            Format::Audio(audio) if audio.channels % 2 == 1 || route.pids.len() > 1 => {
                placement::private_descriptor(placement::CHANNELS, &audio.channels.to_string())
            }
            _ => None,
        };
        let shared = if part == 0 { descriptors.clone() } else { only(&descriptors, |tag| tag <= LANGUAGE_TAG) };
        streams.push(Elementary {
            pid,
            stream_type,
            kind,
            descriptors: [shared, private.unwrap_or_default()].concat(),
        });
    }
    streams
}

/// The descriptors whose tags pass `test`.
fn only(descriptors: &[u8], test: impl Fn(u8) -> bool) -> Vec<u8> {
    let passed = psi::descriptors(descriptors).filter(|&(tag, _)| test(tag));
    passed.flat_map(|(tag, body)| psi::descriptor(tag, body)).collect()
}

fn jpeg_xs_descriptor(essence: &Essence) -> Option<Vec<u8>> {
    if essence.format.media_type() != jpegxs::MEDIA_TYPE {
        return None;
    }
    let picture = essence.format.picture()?;
    let (_, codestream) = essence.unit_payloads().next()?;
    Some(jpegxs::Summary::of(codestream, picture, &essence.parameters).descriptor(picture))
}

fn add_parameters(descriptors: &mut Vec<u8>, essence: &Essence, notes: &mut Notes) {
    for name in placement::CARRIED {
        let Some(value) = essence.parameters.get(name) else { continue };
        if name == placement::PIXEL_ASPECT && essence.format.media_type() != jpegxs::MEDIA_TYPE {
            continue;
        }

        if name == "language" && value.len() == 3 {
            set_language(descriptors, value.as_bytes());
        } else if let Some(descriptor) = placement::private_descriptor(name, value) {
            descriptors.extend(descriptor);
        } else {
            notes.warn(format!("left out the parameter {name}, which is too long for a descriptor"));
        }
    }
}

/// | 0x0A | length | language (24) | audio type (8) | ... An audio type that is there stays.
fn set_language(descriptors: &mut Vec<u8>, code: &[u8]) {
    let mut at = 0;
    let place = psi::descriptors(descriptors).find_map(|(tag, body)| {
        at += 2 + body.len();
        (tag == LANGUAGE_TAG && body.len() >= code.len()).then(|| at - body.len())
    });
    match place {
        Some(at) => descriptors[at..at + code.len()].copy_from_slice(code),
        None => descriptors.extend(psi::descriptor(LANGUAGE_TAG, &[code, &[0]].concat())),
    }
}
