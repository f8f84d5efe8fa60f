//! Lending pictures beside a pipe, so that `a | b` copies none (`docs/pipes.md`).
//!
//! ```text
//!             the pipe: a loans record with a ticket, then the element without its picture
//!   writer  ------------------------------------------------------------------------------>  reader
//!           ---- a socket named for the pipe: the ticket, with the picture's memory ------->
//!           <--- "taken" as the element is read, and its receipt when it is done with -----
//! ```
//!
//! Only a gccg reader of elements listens on that socket, so any other program gets plain bytes. The pipe alone says
//! what comes in which order and when the stream ends. The writer decides anew for each element, and copies whenever
//! it can't lend.

use super::endpoint::{check_same_user, listen, local_address};
use super::loans::{Borrower, Lender, Offer, read_answers, send_with_memory};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format};
use crate::io::{clock, lock, stop};
use crate::payload::{SMALLEST_KEPT, share_new_buffers};
use crate::shared_memory;
use crate::stream::Writer;
use crate::stream::loans::{Borrowed, Loans};
use socket2::{Domain, SockAddr, Socket, Type};
use std::fs::File;
use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

/// What the pipe itself would hold. A writer that is this far ahead of its reader waits.
const PIPE_CAPACITY: usize = 1 << 20;
const TICKET_BYTES: usize = 8;

/// The name that both ends of a pipe or a FIFO know it by.
#[derive(Clone)]
pub struct PipeName(SockAddr);

impl PipeName {
    /// `None` if `file` is no pipe.
    pub fn of(file: &File) -> Option<PipeName> {
        let metadata = file.metadata().ok().filter(|metadata| metadata.file_type().is_fifo())?;
        // No `shm://` name has a slash. The number is the version of this protocol.
        local_address(&format!("pipe/1/{}/{}", metadata.dev(), metadata.ino())).ok().map(PipeName)
    }
}

/// Whether the user leaves lending on.
fn is_wanted() -> Result<bool> {
    let setting = std::env::var_os("GCCG_PIPES").unwrap_or_default();
    match setting.to_string_lossy().to_ascii_lowercase().as_str() {
        "" | "lend" => Ok(true),
        "copy" => Ok(false),
        other => Err(unsupported!("GCCG_PIPES is {}; it must be copy or lend", crate::text::excerpt(other))),
    }
}

/// What a writer shares with the thread that hears its reader's answers.
struct Ledger {
    socket: Socket,
    /// `None` once the reader has hung up.
    lender: Mutex<Option<Lender>>,
    changed: Condvar,
}

impl Ledger {
    /// A picture goes back at once, even while this step waits. Otherwise each step of a chain would add one to the
    /// pictures that the first must keep.
    fn hear_answers(&self) {
        clock::wake_promptly();
        while let Ok(answers) = read_answers(&self.socket) {
            if let Some(lender) = &mut *lock(&self.lender) {
                lender.note_answers(&answers);
            }
            self.changed.notify_one();
        }
        *lock(&self.lender) = None;
        self.changed.notify_one();
    }
}

/// A writer's connection to its reader.
struct Connection {
    ledger: Arc<Ledger>,
    /// It starts at random, so that the tickets of two writers of one pipe differ.
    next_ticket: u64,
}

impl Connection {
    fn open(name: &PipeName) -> io::Result<Connection> {
        // Whoever has the name must not be able to keep the writer waiting.
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.connect(&name.0)?;
        check_same_user(&socket)?;
        socket.set_nonblocking(false)?;

        let ledger = Arc::new(Ledger { socket, lender: Mutex::new(Some(Lender::default())), changed: Condvar::new() });
        let heard = ledger.clone();
        std::thread::Builder::new().spawn(move || heard.hear_answers())?;

        share_new_buffers();
        Ok(Connection { ledger, next_ticket: uuid::Uuid::new_v4().as_u64_pair().1 })
    }

    fn is_open(&self) -> bool {
        lock(&self.ledger.lender).is_some()
    }

    /// Sends the memory of an element's pictures. `None` if they must go through the pipe.
    fn lend(&mut self, element: &Element) -> Option<Loans> {
        // Waiting for a reader that keeps many could be for ever: it may want one more before it gives any back.
        if lock(&self.ledger.lender).as_ref()?.is_full() {
            return None;
        }
        let offer = Offer::of(element, is_picture);
        if offer.loans.is_empty() {
            return None;
        }

        let ticket = self.next_ticket;
        self.next_ticket = ticket.wrapping_add(1);

        // The lock keeps the answer from being heard before the loan is noted.
        let mut lender = lock(&self.ledger.lender);
        let lender = lender.as_mut()?;
        send_with_memory(&self.ledger.socket, &[IoSlice::new(&ticket.to_le_bytes())], &offer.payloads).ok()?;
        lender.lend(offer.payloads);
        Some(Loans { list: offer.loans, ticket })
    }

    /// Waits as long as writing the lent bytes into `pipe` would have.
    fn wait_for_reader(&self, pipe: &File) {
        let is_ahead =
            |lender: &mut Option<Lender>| lender.as_ref().is_some_and(|lender| lender.untaken_bytes() > PIPE_CAPACITY);

        loop {
            let waited = self.ledger.changed.wait_timeout_while(lock(&self.ledger.lender), stop::PATIENCE, is_ahead);
            let has_timed_out = waited.unwrap_or_else(PoisonError::into_inner).1.timed_out();

            // A reader that empties the pipe and takes nothing wants more bytes first. It may be inside an element
            // that an earlier writer left cut, and will find these loans when it searches that for a record.
            if !has_timed_out || !rustix::io::ioctl_fionread(pipe).is_ok_and(|unread| unread > 0) {
                return;
            }
        }
    }
}

impl Drop for Connection {
    /// Ends the thread. What was sent stays in the socket for the reader.
    fn drop(&mut self) {
        let _ = self.ledger.socket.shutdown(Shutdown::Read);
    }
}

/// Coded pictures differ in size, so making shared memory for each would cost more than the pipe does.
fn is_picture(essence: &Essence) -> bool {
    matches!(essence.format, Format::Video(_))
}

/// Writes elements into a pipe, and lends their pictures while a gccg tool reads it.
pub struct PipeWriter {
    writer: Writer<Arc<File>>,
    pipe: Arc<File>,
    name: PipeName,
    connection: Option<Connection>,
}

impl PipeWriter {
    /// The name of the pipe that `file` is, if pictures may be lent beside it.
    pub fn name_for_lending(file: &File) -> Result<Option<PipeName>> {
        match PipeName::of(file) {
            Some(name) if is_wanted()? => Ok(Some(name)),
            _ => Ok(None),
        }
    }

    /// `label` stands for the pipe in errors.
    pub fn new(pipe: File, name: PipeName, label: &str) -> PipeWriter {
        let pipe = Arc::new(pipe);
        // If the reader is there already, even the first picture is made in shared memory.
        let connection = Connection::open(&name).ok();
        PipeWriter { writer: Writer::new(pipe.clone(), label), pipe, name, connection }
    }

    pub fn is_lending(&self) -> bool {
        self.connection.as_ref().is_some_and(Connection::is_open)
    }

    pub fn write(&mut self, element: &Element) -> Result<()> {
        let has_picture = element.essences.iter().any(|each| is_picture(each) && each.payload.len() >= SMALLEST_KEPT);
        if has_picture && !self.is_lending() {
            self.connection = Connection::open(&self.name).ok();
        }

        if let Some(connection) = &mut self.connection
            && let Some(loans) = connection.lend(element)
        {
            self.writer.write_lending(element, &loans)?;
            connection.wait_for_reader(&self.pipe);
            return Ok(());
        }
        self.writer.write(element)
    }

    /// Writes the end record.
    pub fn finish(self) -> Result<()> {
        self.writer.finish().map(drop)
    }
}

/// Fetches the memory of the loans that the writers of a pipe announce, one writer after another.
pub struct PipeBorrower {
    listener: Socket,
    borrower: Option<Borrower>,
}

impl PipeBorrower {
    /// Invites writers to lend. `None` leaves them copying, which always works.
    pub fn listen(name: &PipeName) -> Result<Option<PipeBorrower>> {
        if !is_wanted()? {
            return Ok(None);
        }
        // Descriptors are given out from the lowest, so a high one shows that few are left to borrow with.
        let has_room = |listener: &Socket| (listener.as_raw_fd() as usize) < shared_memory::descriptor_budget();
        Ok(listen(&name.0).ok().filter(has_room).map(|listener| PipeBorrower { listener, borrower: None }))
    }

    /// Never waits: a writer sends the memory before the record that announces it.
    pub fn collect(&mut self, loans: &Loans) -> Result<Vec<Borrowed>> {
        clock::wake_promptly();
        loop {
            if let Some(borrower) = &mut self.borrower
                && find_ticket(borrower, loans.ticket)
            {
                let borrowed = borrower.accept(&loans.list);
                borrower.say_taken();
                if shared_memory::is_scarce() {
                    self.decline_more();
                }
                return borrowed;
            }

            self.hang_up();
            let Ok((socket, _)) = self.listener.accept() else {
                return Err(invalid!("an element's payload was lent to another reader of this pipe"));
            };
            if check_same_user(&socket).is_ok() {
                self.borrower = Some(Borrower::new(socket.into()));
            }
        }
    }

    /// Makes the writer copy from now on. What it has sent can still be collected.
    fn decline_more(&self) {
        let _ = self.listener.shutdown(Shutdown::Read);
        if let Some(borrower) = &self.borrower {
            let _ = borrower.socket.shutdown(Shutdown::Both);
        }
    }

    /// Borrowed payloads keep the socket open, and their writer must not wait for it.
    fn hang_up(&mut self) {
        if let Some(borrower) = self.borrower.take() {
            let _ = borrower.socket.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for PipeBorrower {
    fn drop(&mut self) {
        self.hang_up();
    }
}

/// Reads on to the message with this ticket. Any before it belong to elements that were lost, and go back.
fn find_ticket(borrower: &mut Borrower, ticket: u64) -> bool {
    let mut message = [0; TICKET_BYTES];
    while borrower.receive(&mut message) == Ok(TICKET_BYTES) {
        if u64::from_le_bytes(message) == ticket {
            return true;
        }
        drop(borrower.accept(&[]));
    }
    false
}
