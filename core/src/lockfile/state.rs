//! Loads the lockfile of a workspace, which may be missing or only partly usable.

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

/// The state of the lockfile on disk.
pub(crate) enum LockfileState {
    Missing,
    Current(Lockfile),
    /// The lockfile must be rebuilt, but its locked versions can be reused.
    Salvaged {
        /// The reason, which completes the sentence "the lockfile …".
        why: String,
        lockfile: Lockfile,
        /// The pins of entries in an older format. Their sources lack the digests that `lockfile`
        /// needs.
        earlier_pins: Vec<(Iri, Pin)>,
    },
}

impl From<Parsed> for LockfileState {
    fn from(parsed: Parsed) -> Self {
        let lockfile = Lockfile { projects: parsed.projects };
        match parsed.problem {
            Some(why) => Self::Salvaged { why, lockfile, earlier_pins: parsed.earlier_pins },
            None => Self::Current(lockfile),
        }
    }
}

impl LockfileState {
    /// Returns the state of a lockfile that has exactly these entries.
    pub(crate) fn from_entries(projects: Vec<LockedProject>) -> Self {
        Parsed::checked(projects).into()
    }

    /// Reads the lockfile in `root`.
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let Some(text) = Text::read(&root.join(LOCK_FILE))? else { return Ok(Self::Missing) };
        Self::parse(&text, root)
    }

    pub(crate) fn parse(text: &Text, root: &Path) -> Result<Self> {
        Parsed::of(text, root).map(Self::from)
    }

    /// Reads the lockfile in `root` for a command that does not require it. A parse error is not
    /// fatal.
    pub(crate) fn read_leniently(root: &Path) -> Result<Self> {
        let Some(text) = Text::read(&root.join(LOCK_FILE))? else { return Ok(Self::Missing) };
        Ok(Self::from(match Parsed::of(&text, root) {
            Ok(parsed) => parsed,
            Err(error) => Parsed::salvaged(error.one_line(), &[text.as_str()], root),
        }))
    }

    /// Returns the lockfile, or the reason why it must be rebuilt. The reason completes the
    /// sentence "the lockfile …".
    pub(crate) fn usable(&self) -> Result<&Lockfile, &str> {
        match self {
            Self::Current(lockfile) => Ok(lockfile),
            Self::Salvaged { why, .. } => Err(why),
            Self::Missing => Err("does not exist"),
        }
    }

    /// Replaces the identifiers of local projects with the identifiers that Kerpin computes. The
    /// IRIs in `in_use` are kept.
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

    /// Returns the entries that could be read.
    pub(crate) fn projects(&self) -> &[LockedProject] {
        match self {
            Self::Missing => &[],
            Self::Current(lockfile) | Self::Salvaged { lockfile, .. } => &lockfile.projects,
        }
    }

    /// Returns the pin of each locked project.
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
