//! Hides the objects whose names the object store's client cannot represent, such as `a//b`.
//!
//! Kerpin never writes such a name. The client would reject the whole list because of one name.

use object_store::path::Path as ObjectPath;
use quick_xml::Reader;
use quick_xml::events::Event;
use serde::Deserialize;

/// The XML elements for an object and for a directory, in S3 and then in Azure.
const ENTRY_ELEMENTS: [&[u8]; 4] = [b"Contents", b"CommonPrefixes", b"Blob", b"BlobPrefix"];

#[derive(Deserialize)]
struct Entry {
    #[serde(rename = "Key", alias = "Prefix", alias = "Name")]
    name: String,
}

/// Removes the entries with an invalid name from a response to a list request. Malformed XML is
/// kept, so that the client reports it.
pub(super) fn without_invalid_names(xml: &[u8]) -> Vec<u8> {
    // The reader's positions do not count a byte-order mark.
    let xml = xml.strip_prefix("\u{feff}".as_bytes()).unwrap_or(xml);
    let (mut reader, mut kept, mut copied_until) = (Reader::from_reader(xml), Vec::new(), 0);
    loop {
        let start = reader.buffer_position() as usize;
        let element = match reader.read_event() {
            Ok(Event::Start(element)) if ENTRY_ELEMENTS.contains(&element.name().as_ref()) => {
                element
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => continue,
        };
        if reader.read_to_end(element.name()).is_err() {
            break;
        }
        let end = reader.buffer_position() as usize;
        let entry = xml.get(start..end).map(quick_xml::de::from_reader::<_, Entry>);
        if let Some(Ok(Entry { name })) = entry
            && ObjectPath::parse(&name).is_err()
        {
            tracing::debug!("ignoring the object {name:?}");
            kept.extend_from_slice(&xml[copied_until..start]);
            copied_until = end;
        }
    }
    kept.extend_from_slice(&xml[copied_until..]);
    kept
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_entries_with_an_invalid_name_are_removed() {
        for (open, close) in [
            ("<Contents><Size>1</Size><Key>", "</Key></Contents>"),
            ("<CommonPrefixes><Prefix>", "</Prefix></CommonPrefixes>"),
            ("<Blob><Name>", "</Name><Properties><Etag>x</Etag></Properties></Blob>"),
            ("<BlobPrefix><Name>", "</Name></BlobPrefix>"),
        ] {
            let list = |names: &[&str]| {
                let entries: String =
                    names.iter().map(|name| format!("{open}{name}{close}")).collect();
                format!("<?xml version=\"1.0\"?><List><Prefix>x//</Prefix>{entries}</List>")
            };
            let xml = list(&["x//", "x/a&amp;b", "x/../", "x/a&#x9;b", "x/a&#x1;b", "x/é/"]);
            // Azure starts its responses with a byte-order mark.
            let kept = super::without_invalid_names(format!("\u{feff}{xml}").as_bytes());
            assert_eq!(String::from_utf8(kept).unwrap(), list(&["x/a&amp;b", "x/é/"]));
        }
    }
}
