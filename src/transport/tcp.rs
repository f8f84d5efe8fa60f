//! Element streams over TCP. Either end may listen, and the end that connects does so again when the link breaks.

use super::stop;
use super::url::Url;
use crate::element::Element;
use crate::error::{Error, Result};
use crate::stream::{END_BYTES, Writer, is_end};
use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// How long the other end may be away before a reader, or the sender of a recorded flow, gives up.
const LONGEST_ABSENCE: Duration = Duration::from_secs(10);
const MOST_RECEIVERS: usize = 64;
/// A live receiver that is this many elements behind gets a gap.
const QUEUED_ELEMENTS: usize = 16;

struct Endpoint {
    url: Url,
    listener: Option<TcpListener>,
}

impl Endpoint {
    fn open(url: Url) -> io::Result<Endpoint> {
        let listener = url.listens.then(|| TcpListener::bind(url.address)).transpose()?;
        listener.iter().try_for_each(|listener| listener.set_nonblocking(true))?;
        Ok(Endpoint { url, listener })
    }

    fn try_link(&self) -> io::Result<TcpStream> {
        let stream = match &self.listener {
            Some(listener) => listener.accept()?.0,
            None => TcpStream::connect_timeout(&self.url.address, Duration::from_secs(1))?,
        };
        stream
            .set_nonblocking(false)
            .and(stream.set_nodelay(true))
            .and(stream.set_write_timeout(Some(LONGEST_ABSENCE)))?;
        Ok(stream)
    }

    /// A listener waits for its first link for ever.
    fn link(&self, is_first: bool) -> io::Result<TcpStream> {
        let started = Instant::now();
        loop {
            match self.try_link() {
                Err(_)
                    if !stop::is_requested()
                        && ((is_first && self.url.listens) || started.elapsed() < LONGEST_ABSENCE) =>
                {
                    std::thread::sleep(Duration::from_millis(10))
                }
                linked => return linked,
            }
        }
    }
}

/// The bytes of one link after another, until one ends with an end record.
pub struct TcpInput {
    endpoint: Endpoint,
    stream: Option<TcpStream>,
    tail: Vec<u8>,
}

impl TcpInput {
    pub fn open(url: Url) -> io::Result<TcpInput> {
        let endpoint = Endpoint::open(url)?;
        Ok(TcpInput { stream: Some(endpoint.link(true)?), endpoint, tail: Vec::new() })
    }
}

impl Read for TcpInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = self.stream.as_mut().filter(|_| !buffer.is_empty()) {
            match stream.read(buffer) {
                Ok(size @ 1..) => {
                    self.tail.extend_from_slice(&buffer[size.saturating_sub(END_BYTES)..size]);
                    self.tail.drain(..self.tail.len().saturating_sub(END_BYTES));
                    return Ok(size);
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                _ if is_end(&self.tail) => self.stream = None,
                _ => self.stream = self.endpoint.link(false).ok(),
            }
        }
        Ok(0)
    }
}

struct Subscriber {
    queue: SyncSender<Element>,
    thread: JoinHandle<()>,
    has_gap: bool,
}

fn write_all(stream: TcpStream, elements: &Receiver<Element>, mut has_gap: bool) -> Result<()> {
    let mut writer = Writer::new(stream, "");
    for mut element in elements {
        element.discontinuity |= std::mem::take(&mut has_gap);
        writer.write(&element)?;
    }
    writer.finish().map(drop)
}

/// Gives every receiver the elements from when it joined, each on a thread of its own.
pub struct TcpOutput {
    name: String,
    endpoint: Endpoint,
    subscribers: Vec<Subscriber>,
    elements: u64,
}

impl TcpOutput {
    pub fn open(url: Url, name: &str) -> Result<TcpOutput> {
        let endpoint = Endpoint::open(url).map_err(|cause| Error::io(name, cause))?;
        Ok(TcpOutput { name: name.into(), endpoint, subscribers: Vec::new(), elements: 0 })
    }

    fn subscribe(&mut self, job: impl FnOnce(Receiver<Element>) + Send + 'static) {
        let (queue, elements) = sync_channel(QUEUED_ELEMENTS);
        self.subscribers.push(Subscriber { queue, thread: std::thread::spawn(move || job(elements)), has_gap: false });
    }

    fn admit(&mut self, is_live: bool) -> Result<()> {
        let (url, has_gap) = (self.endpoint.url, self.elements > 0);
        if !is_live && self.elements == 0 {
            // A recorded flow loses nothing by waiting.
            let stream = self.endpoint.link(true).map_err(|cause| Error::io(&self.name, cause))?;
            self.subscribe(move |elements| drop(write_all(stream, &elements, false)));
        } else if is_live && !url.listens && self.subscribers.is_empty() {
            self.subscribe(move |elements| match (Endpoint { url, listener: None }).try_link() {
                Ok(stream) => drop(write_all(stream, &elements, has_gap)),
                Err(_) => std::thread::sleep(stop::PATIENCE),
            });
        }
        while url.listens
            && self.subscribers.len() < MOST_RECEIVERS
            && let Ok(stream) = self.endpoint.try_link()
        {
            self.subscribe(move |elements| drop(write_all(stream, &elements, has_gap)));
        }
        Ok(())
    }

    pub fn write(&mut self, element: &Element) -> Result<()> {
        self.admit(element.live)?;
        self.elements += 1;
        self.subscribers.retain_mut(|subscriber| {
            let element = Element { discontinuity: element.discontinuity || subscriber.has_gap, ..element.clone() };
            if !element.live {
                return subscriber.queue.send(element).is_ok();
            }
            let sent = subscriber.queue.try_send(element);
            subscriber.has_gap = sent.is_err();
            !matches!(sent, Err(TrySendError::Disconnected(_)))
        });
        match self.subscribers.is_empty() && !element.live {
            true => Err(Error::io(&self.name, io::ErrorKind::ConnectionAborted.into())),
            false => Ok(()),
        }
    }

    pub fn finish(self) {
        let threads: Vec<_> = self.subscribers.into_iter().map(|subscriber| subscriber.thread).collect();
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}
