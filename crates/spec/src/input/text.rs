//! From a file's bytes to text, however an editor or a shell saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

use super::BadInput;

const LARGEST_FILE_BYTES: u64 = 256 << 20;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Lines come back ending in `\n`.
pub fn read_text(path: &Path) -> Result<String, BadInput> {
    let refuse = |problem: String| BadInput::new(path.display(), problem);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(format!("cannot read the file: {error}")))?;
    if bytes.len() as u64 > LARGEST_FILE_BYTES {
        return Err(refuse(format!("the file is over the limit of {}MiB", LARGEST_FILE_BYTES >> 20)));
    }
    decode(&bytes).map_err(refuse)
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    // Release 0.1.0 read UTF-16 without a mark. Our formats start with ASCII, so a zero byte beside it shows that.
    let unmarked = match bytes {
        [1..=0x7F, 0, ..] => UTF_16LE,
        [0, 1..=0x7F, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_malformed) = unmarked.decode(bytes);
    // UTF-32 decodes as UTF-16 with zeros in between.
    if is_malformed || text.contains('\0') {
        let valid = text.chars().take_while(|character| !['\u{FFFD}', '\0'].contains(character));
        let line = 1 + valid.filter(|&character| character == '\n').count();
        return Err(format!("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8"));
    }
    Ok(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_and_line_end_reads_as_the_clean_file() {
        let clean = "name = \"Zürich 🔑\"\nb = 2\n";
        for mark in ["", "\u{FEFF}", "\u{FEFF}\u{FEFF}"] {
            for line_end in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", clean.replace('\n', line_end));
                let little_endian = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big_endian = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little_endian, big_endian, text.into_bytes()] {
                    assert_eq!(decode(&bytes).unwrap(), clean);
                }
            }
        }
    }

    #[test]
    fn other_encodings_are_refused_with_the_way_out() {
        assert!(decode(b"a\nZ\xFCrich").unwrap_err().starts_with("line 2 "));
        for bytes in [&b"\xFF\xFEa\0b"[..], b"\xFF\xFE\0\0a\0\0\0", b"\xFF\xFE\0\xD8"] {
            assert!(decode(bytes).unwrap_err().ends_with("save the file as UTF-8"));
        }
    }
}
