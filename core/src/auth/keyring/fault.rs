//! What the keyrings of all platforms share: the service name, and the ways in which a call fails.

/// What Kerpin's entries are filed under; each is named after its index.
pub(super) const SERVICE: &str = "kerpin";

/// Why the keyring could not be used. It reads on from "the system's keyring".
#[derive(Debug, Clone)]
pub(crate) enum KeyringFault {
    #[cfg_attr(
        any(windows, target_os = "macos"),
        expect(dead_code, reason = "they always have one")
    )]
    Absent,
    #[cfg_attr(
        windows,
        expect(dead_code, reason = "its store is open while the user is signed in")
    )]
    Locked,
    NoEntry,
    Silent,
    Failed(String),
}

impl std::fmt::Display for KeyringFault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Absent => f.write_str("is not running"),
            Self::Locked => f.write_str("is locked"),
            Self::NoEntry => f.write_str("no longer has it"),
            Self::Silent => f.write_str("does not answer"),
            Self::Failed(why) => write!(f, "failed ({why})"),
        }
    }
}

pub(super) type Outcome<T> = Result<T, KeyringFault>;
