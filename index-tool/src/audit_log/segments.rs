//! Stores the log as numbered files, with one entry on each line.
//!
//! A bucket cannot append to an object, so the last file is rewritten for each change. A full file
//! never changes again. An entry's position therefore gives it a sequence number that is stable.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use kerpin_core::Result;
use kerpin_core::internal::limits;
use kerpin_core::internal::tasks::guard;
use serde::Serialize;
use serde_json::Value;

use super::entry::Entry;
use crate::backend::{Backend, BackendWriter};

const DIRECTORY: &str = ".kerpin/log";
/// The number of lines in a full segment. It is part of the format, because sequence numbers depend
/// on it.
const SEGMENT_LENGTH: usize = 256;

#[derive(Clone)]
pub(crate) struct AuditLog {
    backend: Arc<dyn Backend>,
    /// The last segment that this process has seen. Other writers may have added later segments.
    known_end: Arc<Mutex<Option<u32>>>,
}

/// An entry as `index log` and the server return it.
#[derive(Serialize)]
pub(crate) struct NumberedEntry {
    pub(crate) sequence: u64,
    /// The project, as `publisher/name` or as an IRI.
    name: String,
    #[serde(flatten)]
    pub(crate) entry: Entry,
}

pub(crate) struct Segment {
    pub(crate) key: String,
    pub(crate) entries: Vec<NumberedEntry>,
    /// The numbers of the lines that are not valid entries, starting at 1.
    invalid_lines: Vec<usize>,
}

fn key_of(segment: u32) -> String {
    format!("{DIRECTORY}/{segment:06}.jsonl")
}

/// Returns the sequence number of the entry before the first entry of `segment`.
fn start_of(segment: u32) -> u64 {
    u64::from(segment) * SEGMENT_LENGTH as u64
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let without_mark = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    without_mark.split(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty())
}

/// Returns an entry's identifier. Writers treat entries as plain JSON, so that they also keep the
/// entries of a newer Kerpin.
pub(crate) fn id_of(entry: &Value) -> &str {
    entry["id"].as_str().unwrap_or_default()
}

/// Adds to a segment the first of `entries` that fit and are not in `logged`. Returns the new
/// contents, and the number of entries that are now logged.
fn extend(old: &[u8], entries: &[Value], logged: &mut HashSet<String>) -> (Vec<u8>, usize) {
    let mut room = SEGMENT_LENGTH.saturating_sub(lines(old).count());
    for entry in lines(old).filter_map(|line| serde_json::from_slice(line).ok()) {
        logged.insert(id_of(&entry).to_owned());
    }
    let mut bytes = old.to_vec();
    for (position, entry) in entries.iter().enumerate() {
        if logged.contains(id_of(entry)) {
            continue;
        }
        if room == 0 {
            return (bytes, position);
        }
        if bytes.last().is_some_and(|byte| *byte != b'\n') {
            bytes.push(b'\n');
        }
        bytes.extend(format!("{entry}\n").bytes());
        room -= 1;
    }
    (bytes, entries.len())
}

impl Segment {
    /// Describes the invalid lines, if there are any.
    pub(crate) fn problem(&self) -> Option<String> {
        let (first, others) = self.invalid_lines.split_first()?;
        let more =
            if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        Some(format!(
            "could not read entry {first}{more}; restore the file from a backup, or upgrade Kerpin"
        ))
    }
}

impl AuditLog {
    pub(crate) fn new(backend: Arc<dyn Backend>) -> Self {
        Self { backend, known_end: Arc::default() }
    }

    /// Returns the segments that can have an entry after the sequence number `skipped`, in order.
    pub(crate) fn segments_after(&self, skipped: u64) -> Result<Vec<u32>> {
        let mut segments = Vec::new();
        for child in self.backend.children(DIRECTORY)? {
            let number = child.name.strip_suffix(".jsonl").and_then(|stem| stem.parse().ok());
            segments.extend(number.filter(|it| start_of(*it) + SEGMENT_LENGTH as u64 > skipped));
        }
        segments.sort_unstable();
        Ok(segments)
    }

    /// Returns a segment number that is at most that of any entry which is logged from now on.
    pub(crate) fn earliest_open_segment(&self) -> Result<u32> {
        let mut known_end = guard(&self.known_end);
        if known_end.is_none() {
            *known_end = Some(self.segments_after(0)?.pop().unwrap_or(0));
        }
        Ok(known_end.unwrap_or(0))
    }

    fn bytes_of(&self, segment: u32) -> Result<Vec<u8>> {
        Ok(self.backend.read(&key_of(segment), limits::LISTING)?.unzip().1.unwrap_or_default())
    }

    pub(crate) fn read(&self, number: u32) -> Result<Segment> {
        let mut segment =
            Segment { key: key_of(number), entries: Vec::new(), invalid_lines: Vec::new() };
        for (line, position) in lines(&self.bytes_of(number)?).zip(1..) {
            match serde_json::from_slice::<Entry>(line) {
                Ok(entry) => segment.entries.push(NumberedEntry {
                    sequence: start_of(number) + position as u64,
                    name: entry.change.iri.short().to_owned(),
                    entry,
                }),
                Err(_) => segment.invalid_lines.push(position),
            }
        }
        Ok(segment)
    }

    /// Returns every entry as plain JSON, for a backup.
    pub(crate) fn export(&self) -> Result<Vec<Value>> {
        let mut entries = Vec::new();
        for segment in self.segments_after(0)? {
            let bytes = self.bytes_of(segment)?;
            entries.extend(
                lines(&bytes).filter_map(|line| serde_json::from_slice::<Value>(line).ok()),
            );
        }
        Ok(entries)
    }

    /// Appends `entries`, except for those that are already in `segment` or a later segment.
    pub(crate) fn append(
        &self,
        writer: &dyn BackendWriter,
        mut entries: &[Value],
        mut segment: u32,
    ) -> Result<()> {
        let mut logged = HashSet::new();
        while !entries.is_empty() {
            let mut done = 0;
            self.backend.rewrite(writer, &key_of(segment), |old| {
                let bytes;
                (bytes, done) = extend(old.unwrap_or_default(), entries, &mut logged);
                Ok(Some(bytes))
            })?;
            entries = &entries[done..];
            let mut known_end = guard(&self.known_end);
            *known_end = known_end.map(|known| known.max(segment));
            segment = segment.wrapping_add(1);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_segment_gets_each_entry_once_until_it_is_full() {
        let entries: Vec<_> = (0..300).map(|id| json!({"id": id.to_string()})).collect();
        let (bytes, done) = extend(b"{\"id\":\"1\"}\r\n\r\ncut off", &entries, &mut HashSet::new());
        assert!(
            bytes.starts_with(b"{\"id\":\"1\"}\r\n\r\ncut off\n{\"id\":\"0\"}\n{\"id\":\"2\"}\n")
        );
        assert_eq!((lines(&bytes).count(), done), (SEGMENT_LENGTH, SEGMENT_LENGTH - 1));
        assert_eq!(extend(&bytes, &entries, &mut HashSet::new()), (bytes, done));
    }
}
