//! Sorts more than fits in memory. Full buffers go to temporary files, which have no name and so end with the
//! process, however it ends.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use strait_shared::exit::Failure;

/// The most files that are merged at once.
const FAN_IN: usize = 32;
const FILE_BUFFER_BYTES: usize = 32 << 10;
const MAX_BUFFER_BYTES: usize = 1 << 30;
/// An item is the lengths of its key and its value, then both.
const HEAD_BYTES: usize = 8;

/// Gathers items, and gives them back by key.
pub(super) struct Sorter {
    directory: PathBuf,
    memory_bytes: usize,
    buffer: Vec<u8>,
    /// Where each item of the buffer starts.
    starts: Vec<u32>,
    /// Sorted files, each with how often its items have been merged. That never rises along the list.
    runs: Vec<(u32, File)>,
    /// How many items it was given.
    pub items: u64,
    /// How many bytes of them went to files.
    pub spilled_bytes: u64,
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
        // Growing would need the old and the new room at once. Room that is never used costs nothing.
        let buffer = Vec::with_capacity(memory_bytes);
        let (starts, runs) = Default::default();
        Self {
            directory: directory.to_owned(),
            memory_bytes,
            buffer,
            starts,
            runs,
            items: 0,
            spilled_bytes: 0,
        }
    }

    /// Adds an item whose value is `parts`, joined.
    pub fn push(&mut self, key: &[u8], parts: &[&[u8]]) -> Result<(), Failure> {
        let value_bytes: usize = parts.iter().map(|part| part.len()).sum();
        let used = self.buffer.len() + self.starts.capacity() * size_of::<u32>();
        if used + HEAD_BYTES + key.len() + value_bytes > self.memory_bytes {
            self.spill().map_err(|error| file_failure(&self.directory, &error))?;
        }
        self.items += 1;
        self.starts.push(self.buffer.len() as u32);
        self.buffer.extend_from_slice(&head(key.len(), value_bytes));
        self.buffer.extend_from_slice(key);
        parts.iter().for_each(|part| self.buffer.extend_from_slice(part));
        Ok(())
    }

    pub fn into_sorted(mut self) -> Result<Sorted, Failure> {
        let source = if self.runs.is_empty() {
            self.sort();
            Source::Memory(self.buffer, self.starts.into_iter())
        } else {
            let merge = self.spill().and_then(|()| Merge::new(self.runs.drain(..).map(|(_, file)| file)));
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
        self.runs.push((0, run.into_inner()?));
        while let Some([(merges, _), .., (last, _)]) = self.runs.last_chunk::<FAN_IN>()
            && merges == last
        {
            let (merges, mut run, mut item) = (merges + 1, self.new_run()?, Item::default());
            let mut merge = Merge::new(self.runs.drain(self.runs.len() - FAN_IN..).map(|(_, file)| file))?;
            while merge.next_into(&mut item)? {
                write_item(&mut run, &item.key, &item.value)?;
            }
            self.runs.push((merges, run.into_inner()?));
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
            Source::Memory(buffer, starts) => starts.next().is_some_and(|start| {
                let (key, value) = item_at(buffer, start);
                key.clone_into(&mut self.current.key);
                value.clone_into(&mut self.current.value);
                true
            }),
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
    fn new(runs: impl Iterator<Item = File>) -> io::Result<Self> {
        let mut merge = Self { files: Vec::new(), heads: BinaryHeap::new() };
        for mut run in runs {
            run.rewind()?;
            merge.files.push(BufReader::with_capacity(FILE_BUFFER_BYTES, run));
            merge.refill(merge.files.len() - 1, Item::default())?;
        }
        Ok(merge)
    }

    fn next_into(&mut self, item: &mut Item) -> io::Result<bool> {
        let Some(Reverse((least, file))) = self.heads.pop() else { return Ok(false) };
        self.refill(file, std::mem::replace(item, least))?;
        Ok(true)
    }

    fn refill(&mut self, place: usize, mut spare: Item) -> io::Result<()> {
        let (file, mut head) = (&mut self.files[place], [0; HEAD_BYTES]);
        if file.fill_buf()?.is_empty() {
            return Ok(());
        }
        file.read_exact(&mut head)?;
        for (bytes, length) in [&mut spare.key, &mut spare.value].into_iter().zip(lengths(head)) {
            bytes.resize(length, 0);
            // One huge item must not leave its room behind in every head.
            bytes.shrink_to(FILE_BUFFER_BYTES);
            file.read_exact(bytes)?;
        }
        self.heads.push(Reverse((spare, place)));
        Ok(())
    }
}

fn head(key_bytes: usize, value_bytes: usize) -> [u8; HEAD_BYTES] {
    ((key_bytes as u64) << 32 | value_bytes as u64).to_le_bytes()
}

fn lengths(head: [u8; HEAD_BYTES]) -> [usize; 2] {
    let both = u64::from_le_bytes(head);
    [(both >> 32) as usize, both as u32 as usize]
}

fn item_at(buffer: &[u8], start: u32) -> (&[u8], &[u8]) {
    let (head, rest) = buffer[start as usize..].split_first_chunk().expect("an item starts with its head");
    let [key_bytes, value_bytes] = lengths(*head);
    rest[..key_bytes + value_bytes].split_at(key_bytes)
}

fn write_item(run: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    [&head(key.len(), value.len()), key, value].into_iter().try_for_each(|part| run.write_all(part))
}

fn file_failure(directory: &Path, error: &io::Error) -> Failure {
    Failure::Failed(format!(
        "cannot keep temporary files in {}: {error}; give --temp-dir a directory with room, or check less with --sample",
        directory.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_every_item_back_in_order_from_few_nameless_files() {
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
