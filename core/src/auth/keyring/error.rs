//! Defines the service name and the error type that the keyrings of all platforms share.

/// The service name of Kerpin's keyring entries. The name of each entry is the URL of its index.
pub(super) const SERVICE: &str = "kerpin";

/// Why the keyring could not be used. `Display` completes the phrase "the system's keyring ...".
#[derive(Debug, Clone)]
pub(crate) enum KeyringError {
    #[cfg_attr(
        any(windows, target_os = "macos"),
        expect(dead_code, reason = "these platforms always have a keyring")
    )]
    Absent,
    #[cfg_attr(
        windows,
        expect(dead_code, reason = "the Windows keyring is unlocked while the user is signed in")
    )]
    Locked,
    NoEntry,
    TimedOut,
    Failed(String),
}

impl std::fmt::Display for KeyringError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Absent => f.write_str("is not running"),
            Self::Locked => f.write_str("is locked"),
            Self::NoEntry => f.write_str("no longer has the token"),
            Self::TimedOut => f.write_str("is not responding"),
            Self::Failed(why) => write!(f, "failed ({why})"),
        }
    }
}

pub(super) type Outcome<T> = Result<T, KeyringError>;
