//! Puts sections together (H.222.0 2.4.4), and keeps what the PAT, the PMTs and the SDT say.

use crate::ts::psi::{self, Elementary, Identity, PAT_PID, Program, Section};
use std::collections::BTreeMap;

const MAX_PROGRAMS: usize = 1024;
const STUFFING: u8 = 0xFF;

#[derive(Default)]
pub struct SectionAssembler {
    open: Vec<u8>,
}

impl SectionAssembler {
    /// The sections that a payload completes. One that starts a section begins with the length of the last one's rest.
    pub fn add(&mut self, payload: &[u8], starts_unit: bool) -> Vec<Vec<u8>> {
        let (rest_of_last, new) = match payload.split_first() {
            Some((&pointer, bytes)) if starts_unit => bytes.split_at(bytes.len().min(pointer.into())),
            _ => (payload, &[][..]),
        };

        let mut sections = Vec::new();
        if !self.open.is_empty() {
            self.extend(rest_of_last, &mut sections);
        }
        if starts_unit {
            self.clear();
            self.extend(new, &mut sections);
        }
        sections
    }

    fn extend(&mut self, bytes: &[u8], sections: &mut Vec<Vec<u8>>) {
        self.open.extend_from_slice(bytes);
        while self.open.first() != Some(&STUFFING) {
            match psi::section_length(&self.open) {
                Some(length) if length <= self.open.len() => sections.push(self.open.drain(..length).collect()),
                _ => return,
            }
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.open.clear();
    }
}

#[derive(Clone, Default)]
pub struct Tables {
    pub programs: Vec<Program>,
    pub identity: Identity,
    /// The SDT's descriptors, by program.
    services: BTreeMap<u16, Vec<u8>>,
    /// The PMTs that came before the first PAT, and their PIDs.
    early_pmts: Vec<(u16, Vec<u8>)>,
}

impl Tables {
    pub fn streams(&self) -> impl Iterator<Item = &Elementary> {
        self.programs.iter().flat_map(|program| &program.streams)
    }

    pub fn stream(&self, pid: u16) -> Option<&Elementary> {
        self.streams().find(|stream| stream.pid == pid)
    }

    pub fn is_pmt(&self, pid: u16) -> bool {
        self.programs.iter().any(|program| program.pmt_pid == pid)
    }

    /// Takes in a sound section. Tells whether anything is different now.
    pub(super) fn read(&mut self, pid: u16, bytes: &[u8]) -> bool {
        let Some(section) = Section::parse(bytes) else { return false };
        match section.table_id {
            psi::PAT_TABLE_ID => self.read_pat(&section),
            psi::SDT_TABLE_ID => self.read_sdt(&section),
            _ if self.programs.is_empty() => {
                if self.early_pmts.len() < MAX_PROGRAMS {
                    self.early_pmts.push((pid, bytes.to_vec()));
                }
                false
            }
            _ => self.read_pmt(pid, &section),
        }
    }

    fn read_pat(&mut self, section: &Section) -> bool {
        self.identity.stream = section.id;
        let listed = psi::read_pat(section.body);
        let count_before = self.programs.len();

        // With several sections, one can't tell which programs have gone.
        if section.last_number == 0 {
            let is_same = |one: &Program, other: &Program| one.number == other.number && one.pmt_pid == other.pmt_pid;
            self.programs.retain(|known| listed.iter().any(|program| is_same(known, program)));
        }
        let mut has_changed = self.programs.len() != count_before;

        for program in listed.into_iter().filter(|program| program.pmt_pid != PAT_PID) {
            if self.programs.len() < MAX_PROGRAMS && self.programs.iter().all(|known| known.number != program.number) {
                let service = self.services.get(&program.number).cloned().unwrap_or_default();
                self.programs.push(Program { service, ..program });
                has_changed = true;
            }
        }

        for (pid, bytes) in std::mem::take(&mut self.early_pmts) {
            has_changed |= self.read(pid, &bytes);
        }
        has_changed
    }

    fn read_pmt(&mut self, pid: u16, section: &Section) -> bool {
        let is_its_own = |program: &&mut Program| program.pmt_pid == pid && program.number == section.id;
        let Some(program) = self.programs.iter_mut().find(is_its_own) else { return false };
        let before = program.clone();
        psi::read_pmt(section.body, program);
        *program != before
    }

    fn read_sdt(&mut self, section: &Section) -> bool {
        let Some((network, services)) = psi::read_sdt(section.body) else { return false };
        self.identity.network = network;

        let mut has_changed = false;
        for (number, descriptors) in services {
            if self.services.len() < MAX_PROGRAMS {
                self.services.insert(number, descriptors.to_vec());
            }
            if let Some(program) = self.programs.iter_mut().find(|program| program.number == number) {
                has_changed |= program.service != descriptors;
                program.service = descriptors.to_vec();
            }
        }
        has_changed
    }
}
