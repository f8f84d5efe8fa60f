//! Writes an element stream, or one essence of it, as an ordinary file: the job of `gccg-unpack`.

mod form;

use super::console::Console;
use super::flow_input::FlowInput;
use super::flow_output::with_output;
use crate::captions::Service;
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::essence::{Format, Kind};
use crate::files::container::{Container, ContainerWriter};
use crate::files::pictures::{PictureFile, numbered_name};
use crate::files::{Unpacker, naming};
use crate::io::output::Output;
use crate::steps::stripes::Joiner;
use crate::user_notes::{Notes, count};
use form::Form;
use std::path::Path;

/// Which essence is wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    Any,
    FirstOf(Kind),
    Numbered(usize),
}

pub struct Request<'a> {
    pub input: &'a Path,
    pub output: Option<&'a Path>,
    pub choice: Choice,
    pub format: Option<&'a str>,
    pub captions: Option<Service>,
    pub skip: u64,
    pub frames: Option<u64>,
}

impl Request<'_> {
    fn ending(&self) -> String {
        self.output.map(naming::ending).unwrap_or_default()
    }

    /// `None` leaves it to the essence.
    fn form(&self) -> Result<Option<Form>> {
        match self.format {
            Some(name) => Form::named(name).map(Some),
            None => Ok(Form::of_ending(&self.ending()).or(self.captions.map(|_| Form::Captions))),
        }
    }

    /// A name such as `f%04d.png`, for a file a picture.
    fn numbered_output(&self) -> Option<String> {
        let name = self.output?.to_str()?;
        let is_numbered = self.ending() == "png" && numbered_name(name, 0).is_some();
        is_numbered.then(|| name.into())
    }
}

pub fn run(request: &Request, console: &Console) -> Result<()> {
    let form = request.form()?;
    let implied_kind = form.and_then(Form::kind).or(form::kind_of_elementary(&request.ending()));
    let choice = match (request.choice, implied_kind) {
        (Choice::Any, Some(kind)) => Choice::FirstOf(kind),
        (asked, _) => asked,
    };

    let numbered = request.numbered_output();
    let is_one_still = form == Some(Form::Pictures(PictureFile::Png)) && numbered.is_none();
    let is_text =
        form != Some(Form::Cdi) && (choice == Choice::FirstOf(Kind::Data) || implied_kind == Some(Kind::Data));
    // Numbered files are written one by one, and nothing goes to the output itself.
    let output = if numbered.is_some() { Some(Path::new("/dev/null")) } else { request.output };

    let mut job = Job {
        request,
        console,
        form,
        choice,
        limit: request.frames.unwrap_or(if is_one_still { 1 } else { u64::MAX }),
        writer: None,
        formats: Vec::new(),
        grains: 0,
        written: 0,
    };
    let input = FlowInput::open(request.input)?.ahead()?;
    with_output(output, &[request.input], !is_text, |output| job.run(input, output))
}

enum Writer {
    OneEssence(Form, Box<dyn Unpacker>),
    Together(ContainerWriter),
}

struct Job<'a> {
    request: &'a Request<'a>,
    console: &'a Console,
    form: Option<Form>,
    choice: Choice,
    limit: u64,
    writer: Option<Writer>,
    /// Of the element with the most essences, for the message if none was the wanted one.
    formats: Vec<Format>,
    grains: u64,
    written: u64,
}

impl Job<'_> {
    fn run(&mut self, mut input: FlowInput, output: &mut Output) -> Result<()> {
        let outcome = self.write_all(&mut input, output);
        self.console.say_if_stopped(self.grains);

        // What was written is finished even after an error, so that it can be played.
        let finished = match &mut self.writer {
            Some(Writer::OneEssence(_, unpacker)) => unpacker.finish(output),
            Some(Writer::Together(writer)) => writer.finish(),
            None => Ok(()),
        };
        let name = input.name.clone();
        outcome.and(finished).and(input.finish())?;

        if self.written == 0 {
            return Err(self.nothing_found().at(name));
        }
        Ok(())
    }

    fn write_all(&mut self, input: &mut FlowInput, output: &mut Output) -> Result<()> {
        let mut joiner = Joiner::default();
        while self.written < self.limit
            && let Some(element) = input.next()
        {
            // A CDI payload may be a partial frame.
            if self.form == Some(Form::Cdi) && element.stripe.count == 1 {
                self.write(&element, output)?;
            } else {
                joiner.push(element, &mut |whole| self.write(&whole, output))?;
            }
        }
        joiner.finish(&mut |whole| self.write(&whole, output))
    }

    fn write(&mut self, element: &Element, output: &mut Output) -> Result<()> {
        let grain = self.grains;
        self.grains += 1;
        if self.formats.len() < element.essences.len() {
            self.formats = element.essences.iter().map(|essence| essence.format.clone()).collect();
        }
        if grain < self.request.skip || self.written >= self.limit {
            return Ok(());
        }

        let mut notes = Notes::default();
        let has_written = match self.form {
            Some(Form::Together(container)) => self.write_together(container, grain, element, output, &mut notes)?,
            _ => self.write_one_essence(grain, element, output, &mut notes)?,
        };
        self.console.report(&mut notes);
        if has_written {
            self.written += 1;
            self.console.progress(|| count(self.written, "frame"));
        }
        Ok(())
    }

    /// The number of the essence that the user chose, or else of the first.
    fn chosen(&self, element: &Element) -> Option<usize> {
        let index = match self.choice {
            Choice::Any => 0,
            Choice::Numbered(index) => index,
            Choice::FirstOf(kind) => element.essences.iter().position(|essence| essence.format.kind() == kind)?,
        };
        (index < element.essences.len()).then_some(index)
    }

    fn write_one_essence(
        &mut self,
        grain: u64,
        element: &Element,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<bool> {
        let essence = self.chosen(element).map(|index| &element.essences[index]);
        let Some(essence) = essence.filter(|essence| !essence.is_absent()) else { return Ok(false) };

        if self.writer.is_none() {
            let form = self.form.unwrap_or(Form::usual_for(&essence.format));
            self.check_name(form, essence.format.media_type())?;
            let unpacker = form.unpacker(&essence.format, self.request.numbered_output(), self.request.captions);
            self.writer = Some(Writer::OneEssence(form, unpacker));
        }
        if let Some(Writer::OneEssence(form, unpacker)) = &mut self.writer {
            form.check_holds(&essence.format)?;
            unpacker.write(grain, element, essence, output, notes)?;
        }
        Ok(true)
    }

    fn write_together(
        &mut self,
        container: Container,
        grain: u64,
        element: &Element,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<bool> {
        if self.writer.is_none() {
            let essences = self.essences_together(element, notes);
            if essences.is_empty() {
                return Ok(false);
            }
            self.check_name(Form::Together(container), "")?;
            self.writer = Some(Writer::Together(ContainerWriter::new(container, element, &essences, output, notes)?));
        }
        if let Some(Writer::Together(writer)) = &mut self.writer {
            writer.write(grain, element, output)?;
        }
        Ok(true)
    }

    /// The chosen essence, or else all pictures and sound.
    fn essences_together(&self, element: &Element, notes: &mut Notes) -> Vec<usize> {
        let candidates: Vec<usize> = match self.choice {
            Choice::Any => (0..element.essences.len()).collect(),
            _ => self.chosen(element).into_iter().collect(),
        };
        let (data, kept): (Vec<usize>, Vec<usize>) =
            candidates.into_iter().partition(|&index| element.essences[index].format.kind() == Kind::Data);

        if kept.is_empty() {
            return kept;
        }
        for index in data {
            let format = &element.essences[index].format;
            notes
                .warn(format!("left out essence {index} ({format}); --essence {index} writes it to a file of its own"));
        }
        kept
    }

    fn check_name(&self, form: Form, media_type: &str) -> Result<()> {
        self.request.output.map_or(Ok(()), |path| form.check_name(path, media_type))
    }

    fn nothing_found(&self) -> Error {
        let wanted = match (self.choice, self.form) {
            (Choice::Any | Choice::FirstOf(Kind::Data), Some(Form::Together(_))) => "pictures or sound".into(),
            (Choice::Any, _) => "essence".into(),
            (Choice::FirstOf(kind), _) => kind.name().into(),
            (Choice::Numbered(index), _) => format!("essence {index}"),
        };
        let each: Vec<String> =
            self.formats.iter().enumerate().map(|(index, format)| format!("{index} is {format}")).collect();
        let found = if each.is_empty() { "none at all".into() } else { format!("essence {}", each.join(", ")) };

        let frames = count(self.grains, "frame");
        let skipped =
            if self.request.skip > 0 { format!(" after --skip {}", self.request.skip) } else { String::new() };
        unsupported!("no {wanted} in its {frames}{skipped} ({found})")
    }
}
