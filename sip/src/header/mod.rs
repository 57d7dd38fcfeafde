//! Header fields and their names.

mod names;

use std::fmt::{self, Write};

pub use self::names::*;
use self::names::{Outline, is_same, spelt, token};
use crate::address::tag_of;
use crate::syntax::{cut, cut_before, find, is_token, leading_number, number, split_list, split_params, trim};
use crate::{Address, Method, Via};

/// The header fields of a message or MIME part, in order.
///
/// Names are compared without regard to case, and compact forms are expanded. Values are unfolded and otherwise
/// as they were written. Every name is a token and no value holds a line break, so no text can become a header
/// of its own.
#[derive(Clone, Default)]
pub struct Headers {
    /// Each field's line as it is written. One that is removed or replaced stays here, with nothing pointing at it.
    text: String,
    fields: Vec<Field>,
    /// The [bits](Outline::bit) of the names that have been added, and of those that have been added again.
    seen: u64,
    seen_again: u64,
}

/// Where a line is in the text.
#[derive(Clone, Copy)]
struct Field {
    outline: Outline,
    start: usize,
    colon: usize,
    end: usize,
}

impl Field {
    #[inline(always)]
    fn name(self, text: &str) -> &str {
        &text[self.start..self.colon]
    }

    #[inline(always)]
    fn value(self, text: &str) -> &str {
        &text[self.colon + ": ".len()..self.end - "\r\n".len()]
    }

    #[inline(always)]
    fn is_named(self, text: &str, name: &str) -> bool {
        is_same(&text.as_bytes()[self.start..self.colon], name.as_bytes())
    }

    #[inline(always)]
    fn is(self, text: &str, name: &str) -> bool {
        self.outline == Outline::of(name) && self.is_named(text, name)
    }
}

impl Headers {
    /// No fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// No fields, and room for so many with so many octets in all.
    pub fn with_capacity(fields: usize, octets: usize) -> Self {
        Self { text: String::with_capacity(octets), fields: Vec::with_capacity(fields), seen: 0, seen_again: 0 }
    }

    /// Every field as name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|field| (field.name(&self.text), field.value(&self.text)))
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    /// Whether there is no field.
    pub fn is_empty(&self) -> bool {
        self.fields.is_empty()
    }

    /// The octets of memory that the fields hold.
    pub fn size(&self) -> usize {
        self.text.capacity() + self.fields.capacity() * size_of::<Field>()
    }

    /// The first field of this name.
    #[inline]
    pub fn get(&self, name: &str) -> Option<&str> {
        self.position(name).map(|at| self.fields[at].value(&self.text))
    }

    /// Every field of this name.
    #[inline]
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let (outline, mut rest) = (Outline::of(name), self.candidates(name));
        std::iter::from_fn(move || {
            let at = self.search(rest, outline, name)?;
            let value = rest[at].value(&self.text);
            rest = if self.seen_again & outline.bit() == 0 { &[] } else { &rest[at + 1..] };
            Some(value)
        })
    }

    /// Every item of a list header, whether they stand in one field or in several.
    pub fn list<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(split_list)
    }

    /// Whether a list header such as Require holds this token.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|item| split_params(item).0.eq_ignore_ascii_case(token))
    }

    /// The number that a field starts with, as [`leading_number`] reads it.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name).and_then(leading_number)
    }

    /// Adds a field at the end. A line break in the value becomes a space, and what no name may hold a hyphen.
    pub fn push(&mut self, name: &str, value: impl Into<String>) {
        self.add(name, &value.into());
    }

    /// As [`push`](Self::push), for a value that is borrowed.
    pub fn add(&mut self, name: &str, value: &str) {
        let field = self.store(name, |text| text.push_str(value));
        self.fields.push(field);
    }

    /// As [`push`](Self::push), for a value that is written in place.
    pub fn add_with(&mut self, name: &str, value: fmt::Arguments<'_>) {
        // Writing to a string cannot fail.
        let field = self.store(name, |text| _ = text.write_fmt(value));
        self.fields.push(field);
    }

    /// Adds a field at the top.
    pub fn push_front(&mut self, name: &str, value: impl Into<String>) {
        self.push(name, value);
        self.fields.rotate_right(1);
    }

    /// Makes this the only field of its name, in the place of the first.
    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        let place = self.position(name).unwrap_or(self.fields.len());
        self.remove(name);
        self.push(name, value);
        self.fields[place..].rotate_right(1);
    }

    /// Replaces the value of the first field of this name.
    pub(crate) fn set_first(&mut self, name: &str, value: String) {
        if let Some(place) = self.position(name) {
            self.fields[place] = self.store(name, |text| text.push_str(&value));
        }
    }

    /// Removes every field of this name.
    pub fn remove(&mut self, name: &str) {
        if !self.candidates(name).is_empty() {
            self.fields.retain(|field| !field.is(&self.text, name));
        }
    }

    /// Keeps the fields for which `keep(name, value)` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&str, &str) -> bool) {
        self.fields.retain(|field| keep(field.name(&self.text), field.value(&self.text)));
    }

    /// Gives each field the value that `change(name, value)` returns, if it returns one.
    pub fn rewrite(&mut self, mut change: impl FnMut(&str, &str) -> Option<String>) {
        for at in 0..self.fields.len() {
            let name = self.fields[at].name(&self.text);
            if let Some(changed) = change(name, self.fields[at].value(&self.text)) {
                let name = name.to_owned();
                self.fields[at] = self.store(&name, |text| text.push_str(&changed));
            }
        }
    }

    /// A copy of the fields with these names, in their order here.
    #[inline]
    pub fn only(&self, names: &[&str]) -> Self {
        let bits = bits_of(names);
        let likely = self.fields.iter().filter(|field| field.outline.bit() & bits != 0);
        let (count, octets) = likely.fold((0, 0), |(count, sum), field| (count + 1, sum + field.end - field.start));
        let mut copy = Self::with_capacity(count, octets);
        copy.copy_named(self, names, bits);
        copy
    }

    /// Adds those of `other`'s fields that have these names.
    #[inline]
    pub fn append_only(&mut self, other: &Self, names: &[&str]) {
        self.copy_named(other, names, bits_of(names));
    }

    /// Adds all of `other` at the end.
    pub fn append(&mut self, other: Self) {
        self.text.reserve(other.written_length());
        self.fields.reserve(other.len());
        other.fields.iter().for_each(|field| self.copy(*field, &other.text));
    }

    /// The Call-ID; empty if there is none, which a parsed message never is.
    pub fn call_id(&self) -> &str {
        self.get(CALL_ID).unwrap_or("")
    }

    /// The sequence number and method of CSeq.
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let (sequence, method) = self.cseq_as_written()?;
        Some((sequence, Method::of(method)))
    }

    /// The topmost Via.
    pub fn via(&self) -> Option<Via<'_>> {
        Via::parse(self.list(VIA).next()?)
    }

    /// The first address of an address header.
    pub fn address(&self, name: &str) -> Option<Address<'_>> {
        let value = self.get(name)?;
        // From and To are no lists, and some peers leave a comma in their display names unquoted.
        let single = name.eq_ignore_ascii_case(FROM) || name.eq_ignore_ascii_case(TO);
        Address::parse(if single { value } else { split_list(value).next()? })
    }

    /// The tag of From or To.
    pub fn tag(&self, name: &str) -> Option<&str> {
        tag_of(self.get(name)?)
    }

    /// The branch of the topmost Via.
    pub(crate) fn branch(&self) -> Option<&str> {
        let via = self.get(VIA)?;
        // Nearly always the field is one Via, with its branch first.
        let first = cut(via, b';')
            .filter(|(hop, _)| find(hop, *b",\"<").is_none())
            .map(|(_, params)| cut_before(params, b';').0);
        let plain = first.and_then(|first| first.strip_prefix("branch=")).filter(|branch| is_token(branch));
        plain.or_else(|| split_params(self.list(VIA).next()?).1.get("branch"))
    }

    /// The first of these names that more than one field has.
    #[inline(always)]
    pub(crate) fn repeated<'a>(&self, names: &[&'a str]) -> Option<&'a str> {
        let likely = if self.seen_again & bits_of(names) == 0 { &[] } else { names };
        let may_repeat = |name: &&str| self.seen_again & Outline::of(name).bit() != 0;
        likely.iter().copied().filter(may_repeat).find(|name| self.all(name).nth(1).is_some())
    }

    /// Removes each field with one of these names that says the same as the first of its name.
    pub(crate) fn drop_copies(&mut self, names: &[&str]) {
        for name in names {
            let Some(first) = self.position(name).map(|at| self.fields[at]) else { continue };
            let text = &self.text;
            self.fields.retain(|field| {
                field.start == first.start || !field.is(text, name) || field.value(text) != first.value(text)
            });
        }
    }

    /// No fields yet, over a copy of the text that they are read from.
    pub(crate) fn over(text: &str) -> Self {
        let mut headers = Self::with_capacity(16.min(text.len() / 16), text.len() + 64);
        headers.text.push_str(text);
        headers
    }

    /// Makes a field of the line of that text which starts at `start`, if it stands there just as it would be written.
    /// Its name must be a token, and its value hold no line break.
    pub(crate) fn adopt(&mut self, start: usize, name: &str, value: &str) -> bool {
        let ((usual, outline), colon) = (spelt(name), start + name.len());
        let end = colon + ": ".len() + value.len() + "\r\n".len();
        let is_as_written = usual == name
            && matches!(self.text.as_bytes().get(colon..end), Some([b':', b' ', rest @ .., b'\r', b'\n']) if rest == value.as_bytes());
        if is_as_written {
            self.note(outline);
            self.fields.push(Field { outline, start, colon, end });
        }
        is_as_written
    }

    pub(crate) fn cseq_as_written(&self) -> Option<(u32, &str)> {
        let value = self.get(CSEQ)?;
        let (sequence, method) = value.split_at(value.bytes().position(|octet| matches!(octet, b' ' | b'\t'))?);
        Some((number(sequence)?, trim(method)))
    }

    /// Writes each field as a line, but for Content-Length, which is the writer's to give.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        // Most lines lie side by side, and are copied in one piece.
        let mut run = 0..0;
        for field in self.fields.iter().filter(|field| !field.is(&self.text, CONTENT_LENGTH)) {
            if field.start != run.end {
                out.extend_from_slice(&self.text.as_bytes()[run.start..run.end]);
                run.start = field.start;
            }
            run.end = field.end;
        }
        out.extend_from_slice(&self.text.as_bytes()[run]);
    }

    pub(crate) fn written_length(&self) -> usize {
        self.fields.iter().map(|field| field.end - field.start).sum()
    }

    /// All fields, or none if none can have this name.
    #[inline(always)]
    fn candidates(&self, name: &str) -> &[Field] {
        if self.seen & Outline::of(name).bit() == 0 { &[] } else { &self.fields }
    }

    #[inline(always)]
    fn position(&self, name: &str) -> Option<usize> {
        self.search(self.candidates(name), Outline::of(name), name)
    }

    fn search(&self, fields: &[Field], outline: Outline, name: &str) -> Option<usize> {
        fields.iter().position(|field| field.outline == outline && field.is_named(&self.text, name))
    }

    fn copy_named(&mut self, from: &Self, names: &[&str], bits: u64) {
        let likely = from.fields.iter().filter(|field| field.outline.bit() & bits != 0);
        for field in likely.filter(|field| names.iter().any(|name| field.is(&from.text, name))) {
            self.copy(*field, &from.text);
        }
    }

    fn copy(&mut self, field: Field, from: &str) {
        let start = self.text.len();
        self.text.push_str(&from[field.start..field.end]);
        self.note(field.outline);
        self.fields.push(Field { start, colon: start + field.colon - field.start, end: self.text.len(), ..field });
    }

    /// Writes a line, which is no field until it is put among them.
    fn store(&mut self, name: &str, write_value: impl FnOnce(&mut String)) -> Field {
        const USUAL_LINE: usize = 128;
        if self.text.capacity() == 0 {
            self.text.reserve(USUAL_LINE);
        }
        let token = token(name);
        let ((name, outline), start) = (spelt(&token), self.text.len());
        let colon = start + name.len();
        self.text.push_str(name);
        self.text.push_str(": ");
        write_value(&mut self.text);
        if memchr::memchr2(b'\r', b'\n', &self.text.as_bytes()[colon..]).is_some() {
            let one_line = self.text.split_off(colon).replace(['\r', '\n'], " ");
            self.text.push_str(&one_line);
        }
        self.text.push_str("\r\n");
        self.note(outline);
        Field { outline, start, colon, end: self.text.len() }
    }

    fn note(&mut self, outline: Outline) {
        self.seen_again |= self.seen & outline.bit();
        self.seen |= outline.bit();
    }
}

#[inline(always)]
fn bits_of(names: &[&str]) -> u64 {
    names.iter().fold(0, |bits, name| bits | Outline::of(name).bit())
}

impl PartialEq for Headers {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Headers {}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
