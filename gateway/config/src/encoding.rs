//! Reading a file in whichever encoding it was saved.

use std::path::Path;

use mcptt_policy::Fault;
use zeroize::Zeroizing;

/// A file's text, from the disk.
pub(crate) fn read_text(path: &Path) -> Result<Zeroizing<String>, Fault> {
    let text = decode(&read(path)?).map_err(|why| {
        Fault::new(format!("cannot read {}: {why}", path.display())).with_remedy("save the file as UTF-8")
    })?;
    Ok(Zeroizing::new(text))
}

pub(crate) fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, Fault> {
    std::fs::read(path).map(Zeroizing::new).map_err(|error| {
        Fault::new(format!("cannot read {}: {error}", path.display()))
            .with_remedy("check the path and its permissions; a path within a file is relative to that file")
    })
}

/// UTF-8 or UTF-16, with or without a byte-order mark. Any other encoding would have to be guessed.
pub fn decode(octets: &[u8]) -> Result<String, String> {
    let utf16 = |octets: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = octets.as_chunks::<2>();
        let text = char::decode_utf16(pairs.iter().map(|pair| unit(*pair))).collect::<Result<String, _>>();
        text.ok().filter(|_| odd.is_empty()).ok_or_else(|| "it is damaged UTF-16".to_owned())
    };
    let text = match octets {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("it is UTF-32".to_owned()),
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(octets, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(octets, u16::from_be_bytes)?,
        _ => std::str::from_utf8(octets).map(str::to_owned).map_err(|error| {
            let line = memchr::memchr_iter(b'\n', &octets[..error.valid_up_to()]).count() + 1;
            format!("line {line} is neither UTF-8 nor UTF-16")
        })?,
    };
    let text = Zeroizing::new(text);
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
