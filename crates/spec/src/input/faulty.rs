//! How many nodes may fail, as a count or as a share.

use super::quoted;
use super::scalar::whole_number;

/// How many nodes may fail.
#[derive(Clone, Copy, Debug)]
pub enum Faulty {
    /// So many nodes.
    Count(usize),
    /// From 0 to below 1.
    Share(f64),
}

impl Faulty {
    /// Reads `2`, `0.5` or `50%`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(count) = whole_number(text).ok().and_then(|count| count.try_into().ok()) {
            return Ok(Self::Count(count));
        }
        let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |percent| (percent.trim(), 100.0));
        match number.parse::<f64>().map(|number| number / whole) {
            Ok(share) if (0.0..1.0).contains(&share) => Ok(Self::Share(share)),
            _ => {
                Err(format!("{} will not do; give a count like 2, or a share below 1 like 0.5", quoted(text)))
            }
        }
    }

    /// A share is rounded down.
    pub fn of(self, nodes: usize) -> usize {
        match self {
            Self::Count(count) => count,
            // Without the nudge, 0.58 of 50 would come to 28.999…
            Self::Share(share) => (share * nodes as f64 + 1e-9) as usize,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faulty_is_a_count_or_a_share_rounded_down() {
        for (text, nodes, expected) in
            [("1", 7, 1), ("0", 7, 0), ("0.5", 7, 3), ("70 %", 10, 7), ("0.58", 50, 29)]
        {
            assert_eq!(Faulty::parse(text).unwrap().of(nodes), expected, "{text}");
        }
        for text in ["1.0", "100%", "-1", "2.5", "nan", "most", ""] {
            assert!(Faulty::parse(text).is_err(), "{text}");
        }
    }
}
