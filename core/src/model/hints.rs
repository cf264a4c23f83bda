//! Wording the hints of errors: quoting a word for a shell, and correcting a misspelt name.

/// `text`, quoted if a POSIX shell would read anything into it.
pub fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_alphanumeric() || "-_./:%+@".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// Suggests the closest of `known`, if it is close.
pub fn did_you_mean<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    closest(typed, known).map(|name| format!("did you mean `{name}`?"))
}

pub(crate) fn closest<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let last = |name: &'_ str| name.rsplit(['/', ':']).next().unwrap_or_default().to_owned();
    let distance = |name: &str| match strsim::damerau_levenshtein(typed, name) {
        distance if distance <= (typed.len() / 4).clamp(1, 3) => Some(distance),
        _ => (last(name) == last(typed)).then_some(4),
    };
    let similar = known
        .filter(|name| *name != typed && name.len().max(typed.len()) < 300)
        .filter_map(|name| Some((distance(name)?, name)));
    similar.min().map(|(_, name)| name)
}
