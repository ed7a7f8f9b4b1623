//! Reads the input on a thread of its own, so that a silent pipe cannot keep the command from stopping.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

const CHUNK_BYTES: usize = 64 * 1024;
const CHUNKS_AHEAD: usize = 4;
const STOP_CHECK_PERIOD: Duration = Duration::from_millis(100);

/// How much of the input has been consumed.
#[derive(Debug, Default)]
pub(super) struct Position {
    taken_bytes: AtomicU64,
    /// Zero if it is not known.
    size_bytes: u64,
}

impl Position {
    pub(super) fn percent(&self) -> Option<u64> {
        let taken_bytes = self.taken_bytes.load(Ordering::Relaxed);
        let percent = (taken_bytes * 100).checked_div(self.size_bytes)?;
        Some(percent.min(100))
    }
}

pub(super) struct Input {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    should_stop: Box<dyn Fn() -> bool>,
    pub position: Arc<Position>,
}

impl Input {
    /// Opens a file, or standard input for `-`. A blocked read fails once `should_stop` returns true.
    pub(super) fn open(path: &Path, should_stop: impl Fn() -> bool + 'static) -> io::Result<Self> {
        let (source, size_bytes): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
            (Box::new(io::stdin()), 0)
        } else {
            let file = File::open(path)?;
            match file.metadata()? {
                metadata if metadata.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
                metadata => (Box::new(file), metadata.len()),
            }
        };
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
        std::thread::Builder::new().name("input".into()).spawn(move || read_chunks(source, &sender))?;
        let position = Arc::new(Position { size_bytes, ..Position::default() });
        Ok(Self { chunks, current: Cursor::default(), should_stop: Box::new(should_stop), position })
    }
}

fn read_chunks(mut source: impl Read, chunks: &SyncSender<io::Result<Vec<u8>>>) {
    let mut buffer = vec![0; CHUNK_BYTES];
    loop {
        let chunk = match source.read(&mut buffer) {
            Ok(0) => return,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map(|count| buffer[..count].to_vec()),
        };
        let failed = chunk.is_err();
        if chunks.send(chunk).is_err() || failed {
            return;
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match self.chunks.recv_timeout(STOP_CHECK_PERIOD) {
                Ok(chunk) => self.current = Cursor::new(chunk?),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
                Err(RecvTimeoutError::Timeout) if (self.should_stop)() => {
                    return Err(io::Error::other("stopped"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        let count = self.current.read(buffer)?;
        self.position.taken_bytes.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
