//! The lockfile of a workspace, which may be missing, or usable only in part.

use std::path::Path;

use super::entry::LockedProject;
use super::file::{LOCK_FILE, Lockfile};
use super::local_names::Respelling;
use super::pins::pins_of;
use super::read::Parsed;
use crate::Result;
use crate::fs::Text;
use crate::model::Iri;
use crate::sources::{Pin, Pins};
use crate::workspace::Override;

/// What is on disk.
pub(crate) enum LockfileState {
    Missing,
    Current(Lockfile),
    /// Good only for its pins. The text continues "the lockfile …".
    Salvaged {
        why: String,
        lockfile: Lockfile,
        /// From entries of an earlier format, whose sources lack the digests that `lockfile` needs.
        earlier_pins: Vec<(Iri, Pin)>,
    },
}

impl From<Parsed> for LockfileState {
    fn from(parsed: Parsed) -> Self {
        let lockfile = Lockfile { projects: parsed.projects };
        match parsed.fault {
            Some(why) => Self::Salvaged { why, lockfile, earlier_pins: parsed.earlier_pins },
            None => Self::Current(lockfile),
        }
    }
}

impl LockfileState {
    /// Reads the lockfile in `root`.
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let Some(text) = Text::read(&root.join(LOCK_FILE))? else { return Ok(Self::Missing) };
        Self::parse(&text, root)
    }

    pub(crate) fn parse(text: &Text, root: &Path) -> Result<Self> {
        Parsed::of(text, root).map(Self::from)
    }

    /// Reads the lockfile in `root` for a command that can do without one.
    pub(crate) fn read_leniently(root: &Path) -> Result<Self> {
        let Some(text) = Text::read(&root.join(LOCK_FILE))? else { return Ok(Self::Missing) };
        Ok(Self::from(match Parsed::of(&text, root) {
            Ok(parsed) => parsed,
            Err(error) => Parsed::salvaged(error.one_line(), &[text.as_str()], root),
        }))
    }

    /// The lockfile, or why it cannot be used as it is. The text continues "the lockfile …".
    pub(crate) fn whole(&self) -> Result<&Lockfile, &str> {
        match self {
            Self::Current(lockfile) => Ok(lockfile),
            Self::Salvaged { why, .. } => Err(why),
            Self::Missing => Err("does not exist"),
        }
    }

    /// Gives local projects the identifiers that Kerpin computes, except those that are `in_use`.
    pub(crate) fn respell<'a>(&mut self, in_use: impl Iterator<Item = &'a Iri>) {
        let (Self::Current(lockfile) | Self::Salvaged { lockfile, .. }) = self else {
            return;
        };
        let mut respelling = Respelling::from_file(&lockfile.projects);
        for iri in in_use {
            respelling.exempt(iri);
        }
        respelling.apply_to_projects(&mut lockfile.projects);
    }

    /// The entries that could be read.
    pub(crate) fn projects(&self) -> &[LockedProject] {
        match self {
            Self::Missing => &[],
            Self::Current(lockfile) | Self::Salvaged { lockfile, .. } => &lockfile.projects,
        }
    }

    /// The pin of each of its projects.
    pub(crate) fn pins(&self, overrides: &[Override]) -> Pins {
        let mut pins = pins_of(self.projects(), overrides);
        if let Self::Salvaged { earlier_pins, .. } = self {
            for (iri, pin) in earlier_pins {
                pins.insert(iri.clone(), pin.clone());
            }
        }
        pins
    }
}
