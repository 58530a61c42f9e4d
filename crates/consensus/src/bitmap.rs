//! Sets of small numbers: seats, fragments and links.

use std::{fmt, io};

use borsh::{BorshDeserialize, BorshSerialize};
use smallvec::SmallVec;

use crate::Link;

/// A set of 16-bit numbers, which allocates only for members of 128 and above.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Bitmap {
    /// The last word is never zero, so equal sets are equal values.
    words: SmallVec<[u64; 2]>,
}

const MAX_BYTES: usize = (u16::MAX as usize + 1) / 8;

impl Bitmap {
    /// Whether `member` is in the set.
    #[inline]
    pub fn contains(&self, member: u16) -> bool {
        self.words.get(usize::from(member / 64)).is_some_and(|word| word >> (member % 64) & 1 == 1)
    }

    /// Returns whether `member` is new.
    #[inline]
    pub fn insert(&mut self, member: u16) -> bool {
        let index = usize::from(member / 64);
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let (word, bit) = (&mut self.words[index], 1 << (member % 64));
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new
    }

    /// Does nothing if `member` is absent.
    pub fn remove(&mut self, member: u16) {
        if let Some(word) = self.words.get_mut(usize::from(member / 64)) {
            *word &= !(1 << (member % 64));
            self.trim();
        }
    }

    /// The number of members, not of bits.
    #[inline]
    pub fn len(&self) -> u32 {
        self.words.iter().map(|word| word.count_ones()).sum()
    }

    /// Whether it has no member.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// One past the largest member.
    #[inline]
    pub fn end(&self) -> usize {
        self.words.last().map_or(0, |last| self.words.len() * 64 - last.leading_zeros() as usize)
    }

    /// Whether `other` has every member of this set. Equal sets count.
    #[inline]
    pub fn is_subset(&self, other: &Bitmap) -> bool {
        self.words.len() <= other.words.len()
            && self.words.iter().zip(&other.words).all(|(ours, theirs)| ours & !theirs == 0)
    }

    /// The set difference: the members that `other` lacks.
    #[inline]
    pub fn without(&self, other: &Bitmap) -> Bitmap {
        let mut rest = Bitmap { words: SmallVec::from_slice(&self.words) };
        rest.words.iter_mut().zip(&other.words).for_each(|(ours, theirs)| *ours &= !theirs);
        rest.trim();
        rest
    }

    /// Makes this set the union of the two.
    pub fn insert_all(&mut self, other: &Bitmap) {
        if self.words.len() < other.words.len() {
            self.words.resize(other.words.len(), 0);
        }
        self.words.iter_mut().zip(&other.words).for_each(|(ours, theirs)| *ours |= theirs);
    }

    /// The members, in rising order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = u16> + '_ {
        self.words.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            std::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros())?;
                rest &= rest - 1;
                Some((index as u32 * 64 + bit) as u16)
            })
        })
    }

    #[inline]
    fn trim(&mut self) {
        while self.words.last() == Some(&0) {
            self.words.pop();
        }
    }
}

impl FromIterator<u16> for Bitmap {
    fn from_iter<I: IntoIterator<Item = u16>>(members: I) -> Self {
        let mut bitmap = Bitmap::default();
        for member in members {
            bitmap.insert(member);
        }
        bitmap
    }
}

impl fmt::Debug for Bitmap {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.iter()).finish()
    }
}

/// A 16-bit count of bytes, then the bytes, lowest members first. The last byte is not zero.
impl BorshSerialize for Bitmap {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        let mut left = self.end().div_ceil(8);
        (left as u16).serialize(writer)?;
        for word in &self.words {
            let count = left.min(8);
            writer.write_all(&word.to_le_bytes()[..count])?;
            left -= count;
        }
        Ok(())
    }
}

impl BorshDeserialize for Bitmap {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let invalid = |cause| io::Error::new(io::ErrorKind::InvalidData, cause);
        let length = usize::from(u16::deserialize_reader(reader)?);
        if length > MAX_BYTES {
            return Err(invalid("a bitmap has more than 65,536 bits"));
        }
        let mut bitmap = Bitmap::default();
        for start in (0..length).step_by(8) {
            let mut word = [0; 8];
            reader.read_exact(&mut word[..(length - start).min(8)])?;
            bitmap.words.push(u64::from_le_bytes(word));
        }
        bitmap.trim();
        if bitmap.end().div_ceil(8) != length {
            return Err(invalid("a bitmap ends in a zero byte"));
        }
        Ok(bitmap)
    }
}

/// A set of one node's links.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkSet(Bitmap);

impl LinkSet {
    /// The set of this one link.
    pub fn only(link: Link) -> LinkSet {
        LinkSet::from_iter([link])
    }

    /// Whether `link` is in the set.
    #[inline]
    pub fn contains(&self, link: Link) -> bool {
        self.0.contains(link.0)
    }

    /// Does nothing if `link` is present.
    #[inline]
    pub fn insert(&mut self, link: Link) {
        self.0.insert(link.0);
    }

    /// Does nothing if `link` is absent.
    pub fn remove(&mut self, link: Link) {
        self.0.remove(link.0);
    }

    /// The number of links.
    #[inline]
    pub fn len(&self) -> u32 {
        self.0.len()
    }

    /// Whether it has no link.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The set difference: the links that `other` lacks.
    #[inline]
    pub fn without(&self, other: &LinkSet) -> LinkSet {
        LinkSet(self.0.without(&other.0))
    }

    /// The links, in rising order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Link> + '_ {
        self.0.iter().map(Link)
    }

    /// Adds `links`, and returns those of them that were missing, if any.
    #[inline]
    pub(crate) fn catch_up_with(&mut self, links: &LinkSet) -> Option<LinkSet> {
        if links.0.is_subset(&self.0) {
            return None;
        }
        let missing = links.without(self);
        self.0.insert_all(&missing.0);
        Some(missing)
    }
}

impl FromIterator<Link> for LinkSet {
    fn from_iter<I: IntoIterator<Item = Link>>(links: I) -> Self {
        LinkSet(links.into_iter().map(|link| link.0).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn behaves_as_a_set(left in btree_set(0..300u16, 0..40), right in btree_set(0..300u16, 0..40)) {
            let bitmap = |set: &BTreeSet<u16>| set.iter().copied().collect::<Bitmap>();
            let (mut ours, theirs) = (bitmap(&left), bitmap(&right));
            prop_assert_eq!(ours.iter().collect::<BTreeSet<_>>(), left.clone());
            prop_assert_eq!(ours.len() as usize, left.len());
            prop_assert_eq!(ours.end(), left.last().map_or(0, |&last| usize::from(last) + 1));
            prop_assert_eq!(ours.is_subset(&theirs), left.is_subset(&right));
            prop_assert_eq!(ours.without(&theirs), bitmap(&(&left - &right)));
            prop_assert_eq!(&borsh::from_slice::<Bitmap>(&borsh::to_vec(&ours)?)?, &ours);
            ours.insert_all(&theirs);
            prop_assert_eq!(&ours, &bitmap(&(&left | &right)));
            left.iter().for_each(|&member| ours.remove(member));
            prop_assert_eq!(ours, bitmap(&(&right - &left)));
        }
    }

    #[test]
    fn a_set_has_one_encoding() {
        assert_eq!(borsh::to_vec(&Bitmap::from_iter([0, 9])).unwrap(), [2, 0, 1, 2]);
        assert!(borsh::from_slice::<Bitmap>(&[3, 0, 1, 2, 0]).is_err());
        let oversized = [&[1, 32][..], &[1; 8193]].concat();
        assert!(borsh::from_slice::<Bitmap>(&oversized).is_err());
    }
}
