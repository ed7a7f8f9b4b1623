//! An external merge sort, for more items than fit in memory. Each full buffer is sorted and written to a temporary
//! file. The files are unlinked, so they disappear however the process ends.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use strait_shared::exit::Failure;

/// How many files of one level are merged into one file of the next.
const FAN_IN: usize = 32;
const FILE_BUFFER_BYTES: usize = 32 << 10;
const MAX_BUFFER_BYTES: usize = 1 << 30;
/// An item is stored as a header with two lengths, then its key, then its value.
const HEADER_BYTES: usize = 8;

/// Gathers items, and gives them back by key.
pub(super) struct Sorter {
    directory: PathBuf,
    memory_bytes: usize,
    buffer: Vec<u8>,
    /// Where each item of the buffer starts.
    starts: Vec<u32>,
    /// The level never rises along this list.
    runs: Vec<Run>,
    /// How many items it was given.
    pub items: u64,
    /// How many bytes of them went to files.
    pub spilled_bytes: u64,
}

/// A file of sorted items.
struct Run {
    /// How many times its items have been merged.
    level: u32,
    file: File,
}

/// A key and its value.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// The items of a [`Sorter`], by key.
pub(super) struct Sorted {
    directory: PathBuf,
    source: Source,
    current: Item,
}

enum Source {
    Memory(Vec<u8>, std::vec::IntoIter<u32>),
    Files(Merge),
}

impl Sorter {
    /// A sorter that holds about `memory_bytes`, and the rest in `directory`.
    pub fn new(directory: &Path, memory_bytes: usize) -> Self {
        let memory_bytes = memory_bytes.min(MAX_BUFFER_BYTES);
        // Growing the buffer would need the old and the new allocation at once. Untouched pages cost nothing.
        let buffer = Vec::with_capacity(memory_bytes);
        Self {
            directory: directory.to_owned(),
            memory_bytes,
            buffer,
            starts: Vec::new(),
            runs: Vec::new(),
            items: 0,
            spilled_bytes: 0,
        }
    }

    /// Adds an item whose value is `parts`, joined.
    pub fn push(&mut self, key: &[u8], parts: &[&[u8]]) -> Result<(), Failure> {
        let value_bytes: usize = parts.iter().map(|part| part.len()).sum();
        let used = self.buffer.len() + self.starts.capacity() * size_of::<u32>();
        if used + HEADER_BYTES + key.len() + value_bytes > self.memory_bytes {
            self.spill().map_err(|error| file_failure(&self.directory, &error))?;
        }
        self.items += 1;
        self.starts.push(self.buffer.len() as u32);
        self.buffer.extend_from_slice(&header(key.len(), value_bytes));
        self.buffer.extend_from_slice(key);
        for part in parts {
            self.buffer.extend_from_slice(part);
        }
        Ok(())
    }

    pub fn into_sorted(mut self) -> Result<Sorted, Failure> {
        let source = if self.runs.is_empty() {
            self.sort();
            Source::Memory(self.buffer, self.starts.into_iter())
        } else {
            let merge = self.spill().and_then(|()| Merge::new(self.runs.drain(..)));
            Source::Files(merge.map_err(|error| file_failure(&self.directory, &error))?)
        };
        Ok(Sorted { directory: self.directory, source, current: Item::default() })
    }

    fn sort(&mut self) {
        self.starts.sort_unstable_by_key(|start| item_at(&self.buffer, *start).0);
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let mut run = self.new_run()?;
        for start in self.starts.drain(..) {
            let (key, value) = item_at(&self.buffer, start);
            write_item(&mut run, key, value)?;
        }
        self.spilled_bytes += self.buffer.len() as u64;
        self.buffer.clear();
        self.runs.push(Run { level: 0, file: run.into_inner()? });
        self.merge_full_levels()
    }

    /// Merges the last [`FAN_IN`] runs for as long as they have the same level, so that few files are open.
    fn merge_full_levels(&mut self) -> io::Result<()> {
        while let Some([first, .., last]) = self.runs.last_chunk::<FAN_IN>()
            && first.level == last.level
        {
            let level = first.level + 1;
            let mut merged = self.new_run()?;
            let mut merge = Merge::new(self.runs.drain(self.runs.len() - FAN_IN..))?;
            let mut item = Item::default();
            while merge.next_into(&mut item)? {
                write_item(&mut merged, &item.key, &item.value)?;
            }
            self.runs.push(Run { level, file: merged.into_inner()? });
        }
        Ok(())
    }

    fn new_run(&self) -> io::Result<BufWriter<File>> {
        Ok(BufWriter::with_capacity(FILE_BUFFER_BYTES, tempfile::tempfile_in(&self.directory)?))
    }
}

impl Sorted {
    pub fn next(&mut self) -> Result<Option<&Item>, Failure> {
        let has_next = match &mut self.source {
            Source::Memory(buffer, starts) => {
                let Some(start) = starts.next() else { return Ok(None) };
                let (key, value) = item_at(buffer, start);
                key.clone_into(&mut self.current.key);
                value.clone_into(&mut self.current.value);
                true
            }
            Source::Files(merge) => {
                merge.next_into(&mut self.current).map_err(|error| file_failure(&self.directory, &error))?
            }
        };
        Ok(has_next.then_some(&self.current))
    }
}

/// Reads sorted files as one.
struct Merge {
    files: Vec<BufReader<File>>,
    /// The next item of each file that has one.
    heads: BinaryHeap<Reverse<(Item, usize)>>,
}

impl Merge {
    fn new(runs: impl Iterator<Item = Run>) -> io::Result<Self> {
        let mut merge = Self { files: Vec::new(), heads: BinaryHeap::new() };
        for mut run in runs {
            run.file.rewind()?;
            merge.files.push(BufReader::with_capacity(FILE_BUFFER_BYTES, run.file));
            merge.refill(merge.files.len() - 1, Item::default())?;
        }
        Ok(merge)
    }

    /// Moves the smallest item into `item`. Returns whether there was one.
    fn next_into(&mut self, item: &mut Item) -> io::Result<bool> {
        let Some(Reverse((smallest, index))) = self.heads.pop() else { return Ok(false) };
        self.refill(index, std::mem::replace(item, smallest))?;
        Ok(true)
    }

    /// Reads the next item of the file at `index`, if it has one. The item reuses the allocations of `spare`.
    fn refill(&mut self, index: usize, mut spare: Item) -> io::Result<()> {
        let file = &mut self.files[index];
        if file.fill_buf()?.is_empty() {
            return Ok(());
        }
        let mut header = [0; HEADER_BYTES];
        file.read_exact(&mut header)?;
        for (bytes, length) in [&mut spare.key, &mut spare.value].into_iter().zip(lengths(header)) {
            bytes.resize(length, 0);
            // Allocations are reused, so huge items would otherwise leave a huge one behind for every file.
            bytes.shrink_to(FILE_BUFFER_BYTES);
            file.read_exact(bytes)?;
        }
        self.heads.push(Reverse((spare, index)));
        Ok(())
    }
}

fn header(key_bytes: usize, value_bytes: usize) -> [u8; HEADER_BYTES] {
    ((key_bytes as u64) << 32 | value_bytes as u64).to_le_bytes()
}

fn lengths(header: [u8; HEADER_BYTES]) -> [usize; 2] {
    let both = u64::from_le_bytes(header);
    [(both >> 32) as usize, both as u32 as usize]
}

fn item_at(buffer: &[u8], start: u32) -> (&[u8], &[u8]) {
    let (header, rest) =
        buffer[start as usize..].split_first_chunk().expect("an item starts with its header");
    let [key_bytes, value_bytes] = lengths(*header);
    rest[..key_bytes + value_bytes].split_at(key_bytes)
}

fn write_item(run: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    run.write_all(&header(key.len(), value.len()))?;
    run.write_all(key)?;
    run.write_all(value)
}

fn file_failure(directory: &Path, error: &io::Error) -> Failure {
    Failure::Failed(format!(
        "cannot keep temporary files in {}: {error}; give --temp-dir a directory with room, or check less \
         with --sample",
        directory.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_every_item_back_in_order_from_few_unlinked_files() {
        let directory = tempfile::tempdir().unwrap();
        for (memory_bytes, spills) in [(1 << 20, false), (2_000, true), (40, true)] {
            let mut sorter = Sorter::new(directory.path(), memory_bytes);
            for key in (0..2_500_u32).map(|count| (count * 7_919 % 2_500).to_be_bytes()) {
                sorter.push(&key, &[b"of ", &key]).unwrap();
                assert!(sorter.runs.len() < 3 * FAN_IN && sorter.buffer.len() <= memory_bytes);
            }
            assert_eq!(sorter.spilled_bytes > 0, spills);
            assert_eq!(directory.path().read_dir().unwrap().count(), 0);
            let mut sorted = sorter.into_sorted().unwrap();
            for key in (0..2_500_u32).map(u32::to_be_bytes) {
                let expected = Item { key: key.into(), value: [&b"of "[..], &key].concat() };
                assert_eq!(sorted.next().unwrap(), Some(&expected));
            }
            assert_eq!(sorted.next().unwrap(), None);
        }
    }
}
