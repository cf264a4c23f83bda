//! The system's store of secrets. A call may hang, so each has a thread of its own and a deadline.

mod fault;
#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(all(unix, not(target_os = "macos")), path = "secret_service.rs")]
mod platform;

use std::io::IsTerminal;
use std::time::Duration;

pub(crate) use self::fault::KeyringFault;
use self::fault::Outcome;

/// How much a command can spend on the keyring.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// It may do without the token, so there is no prompt, and next to no wait.
    Possible,
    /// It would fail without. A user at a terminal may be asked to unlock the keyring.
    Certain,
}

pub(crate) fn read(index: &str, need: Need) -> Outcome<String> {
    let token = call(index, need, platform::read)?;
    String::from_utf8(token).map_err(|_| KeyringFault::Failed("its entry is not text".to_owned()))
}

pub(crate) fn write(index: &str, token: &str) -> Outcome<()> {
    let token = token.as_bytes().to_vec();
    call(index, Need::Certain, move |index, may_prompt| platform::write(index, &token, may_prompt))
}

pub(crate) fn delete(index: &str) -> Outcome<()> {
    match call(index, Need::Certain, platform::delete) {
        Err(KeyringFault::NoEntry) => Ok(()),
        outcome => outcome,
    }
}

fn call<T: Send + 'static>(
    index: &str,
    need: Need,
    work: impl FnOnce(&str, bool) -> Outcome<T> + Send + 'static,
) -> Outcome<T> {
    let may_prompt = need == Need::Certain && std::io::stderr().is_terminal();
    let deadline = match need {
        Need::Possible => Duration::from_millis(250),
        Need::Certain if may_prompt => Duration::from_secs(60),
        Need::Certain => Duration::from_secs(5),
    };
    let (sender, receiver) = std::sync::mpsc::channel();
    let index = index.to_owned();
    // Not one of the runtime's threads, which it would wait for when the command ends.
    std::thread::Builder::new()
        .spawn(move || drop(sender.send(work(&index, may_prompt))))
        .map_err(|cause| KeyringFault::Failed(cause.to_string()))?;
    receiver.recv_timeout(deadline).unwrap_or(Err(KeyringFault::Silent))
}
