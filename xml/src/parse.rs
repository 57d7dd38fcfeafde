//! The one pass over a document or fragment. quick-xml finds the markup that is not [`plain`]; the checks that it
//! leaves out are here.

use std::ops::Range;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::Error;
use crate::plain::{self, InTag, Word};
use crate::text::{SPACE, check_characters, check_name, check_references, decode_attribute, holds};
use crate::tree::{Binding, BindingId, Kind, Name, Node, NodeId, RawAttribute, Span, TOP, Tag, Tree};
use crate::tree::{MAX_NODES, XML_NAMESPACE, narrow};

// Names are looked up by searching, so these bounds, far above real traffic, are what keeps the work linear.
const MAX_ATTRIBUTES: usize = 256;
const MAX_BINDINGS: usize = 256;
const MAX_NAMESPACE_LENGTH: usize = 2048;
/// Offsets have 32 bits, and edits need room too.
const MAX_SIZE: usize = 1 << 28;

/// Reads `source` as content of `parent`, and returns a detached node whose children are what was read.
/// After an error the tree reads as it did before.
pub(crate) fn content(tree: &mut Tree, parent: NodeId, source: &str, max_depth: usize) -> Result<NodeId, Error> {
    content_by::<true>(tree, parent, source, max_depth)
}

/// Without `PLAIN`, quick-xml reads all of it.
fn content_by<const PLAIN: bool>(
    tree: &mut Tree,
    parent: NodeId,
    source: &str,
    max_depth: usize,
) -> Result<NodeId, Error> {
    at_most(MAX_SIZE, tree.text.len() + source.len(), "octets")?;
    check_characters(source)?;
    let base = tree.store(source).range().start;
    let holder = tree.add(Node { tag: tree[parent].tag, ..Node::default() });
    Parser { tree, source, base, max_depth, holder, open: holder }.run::<PLAIN>()?;
    if parent == TOP {
        check_top_level(tree, holder)?;
    }
    Ok(holder)
}

struct Parser<'a> {
    tree: &'a mut Tree,
    source: &'a str,
    /// Where the copy of `source` starts in the tree's text.
    base: usize,
    max_depth: usize,
    holder: NodeId,
    /// The innermost open element, or `holder`.
    open: NodeId,
}

impl<'a> Parser<'a> {
    fn run<const PLAIN: bool>(&mut self) -> Result<(), Error> {
        let mut at = 0;
        while at < self.source.len() {
            at = match if PLAIN { self.plain(at)? } else { None } {
                Some(end) => end,
                None => self.general(at)?,
            };
            check_nodes(self.tree.size())?;
        }
        if self.open == self.holder { Ok(()) } else { Err(Error::Unclosed) }
    }

    /// Reads the tag or text that starts at `at` if it is plain, and gives its end.
    fn plain(&mut self, at: usize) -> Result<Option<usize>, Error> {
        let source = self.source.as_bytes();
        match source[at..] {
            [b'<', b'/', ref rest @ ..] => {
                let name = &self.tree.text.as_bytes()[self.tree[self.open].tag.name.span.range()];
                let Some([b'>', ..]) = rest.strip_prefix(name) else { return Ok(None) };
                let end = at + name.len() + "</>".len();
                self.close(self.span(at..end)).map(|()| Some(end))
            }
            [b'<', ..] => self.plain_element(at),
            _ => Ok(plain::text(source, at).inspect(|end| self.text(self.span(at..*end)))),
        }
    }

    fn plain_element(&mut self, at: usize) -> Result<Option<usize>, Error> {
        let (source, first) = (self.source.as_bytes(), self.tree.attributes.len());
        let Some(name) = plain::word(source, at + 1) else { return Ok(None) };
        let mut position = name.range.end;
        loop {
            match plain::in_tag(source, position) {
                Some(InTag::Attribute(key, value)) => {
                    let lead = self.span(position..value.start);
                    position = value.end + 1;
                    self.attribute(first, lead, self.word(key), self.span(value))?;
                }
                Some(InTag::End(end)) => {
                    let id =
                        self.element(self.word(name), first, self.span(position..end.start), self.span(at..end.end))?;
                    self.open = if end.len() == 1 { id } else { self.open };
                    return Ok(Some(end.end));
                }
                None => {
                    self.tree.attributes.truncate(first);
                    return Ok(None);
                }
            }
        }
    }

    /// Reads whatever starts at `at`, and gives its end.
    #[cold]
    fn general(&mut self, at: usize) -> Result<usize, Error> {
        // quick-xml would skip a leading U+FEFF without counting it. Here it is text.
        let rest = self.source[at..].trim_start_matches('\u{FEFF}');
        if rest.len() < self.source.len() - at {
            self.text(self.span(at..self.source.len() - rest.len()));
            return Ok(self.source.len() - rest.len());
        }
        let mut reader = Reader::from_str(rest);
        let config = reader.config_mut();
        (config.check_comments, config.check_end_names, config.allow_unmatched_ends) = (true, false, true);
        let event = reader.read_event().map_err(|_| Error::Syntax)?;
        let raw = rest.get(..reader.buffer_position() as usize).ok_or(Error::Syntax)?;
        let span = self.span_of(raw);
        match event {
            Event::Start(tag) => self.open = self.general_element(&tag, span)?,
            Event::Empty(tag) => _ = self.general_element(&tag, span)?,
            Event::End(tag) if tag.name().0 == &self.tree[self.tree[self.open].tag.name.span] => self.close(span)?,
            Event::End(_) => return Err(Error::MismatchedTag),
            Event::Text(_) if holds(raw, |b| b == b'>') && raw.contains("]]>") => return Err(Error::Syntax),
            Event::Text(_) => self.text(span),
            Event::GeneralRef(_) => {
                check_references(raw)?;
                self.text(span);
            }
            Event::CData(_) => self.leaf(Kind::CData, span),
            Event::Comment(_) => self.leaf(Kind::Comment, span),
            Event::PI(instruction) if instruction.target().eq_ignore_ascii_case("xml") => {
                return Err(Error::BadDeclaration);
            }
            Event::PI(instruction) if check_name(instruction.target()) != Ok(0) => return Err(Error::BadName),
            Event::PI(_) => self.leaf(Kind::Instruction, span),
            Event::Decl(_) => return Err(Error::BadDeclaration),
            Event::DocType(_) => return Err(Error::Doctype),
            Event::Eof => return Err(Error::Syntax),
        }
        Ok(at + raw.len())
    }

    fn general_element(&mut self, start: &BytesStart, span: Span) -> Result<NodeId, Error> {
        let (name, first) = (self.name(start.name().0)?, self.tree.attributes.len());
        let mut position = name.span.end;
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|_| Error::BadAttribute)?;
            let (key, value) = (self.name(attribute.key.0)?, self.span_of(&attribute.value));
            if key.span.start == position || attribute.value.contains('<') {
                return Err(Error::BadAttribute);
            }
            check_references(&attribute.value)?;
            self.attribute(first, Span { start: position, end: value.start }, key, value)?;
            position = value.end + 1;
        }
        self.element(name, first, Span { start: position, end: self.span_of(start).end }, span)
    }

    /// Adds an attribute to those of the element to come, which start at `first`.
    fn attribute(&mut self, first: usize, lead: Span, name: Name, value: Span) -> Result<(), Error> {
        at_most(MAX_ATTRIBUTES, self.tree.attributes.len() - first + 1, "attributes on an element")?;
        let is_declaration = declared_prefix(&self.tree[name.span]).is_some();
        self.tree.attributes.push(RawAttribute { lead, name, value, is_declaration, secret: false });
        Ok(())
    }

    /// Adds the element whose attributes have been read, and start at `first`.
    fn element(&mut self, mut name: Name, first: usize, padding: Span, span: Span) -> Result<NodeId, Error> {
        let Tag { mut scope, depth, .. } = self.tree[self.open].tag;
        if depth as usize >= self.max_depth {
            return Err(Error::TooDeep { limit: self.max_depth });
        }
        let attributes = Span::of(first..self.tree.attributes.len());
        for index in attributes.range() {
            if let RawAttribute { name, value, is_declaration: true, .. } = self.tree.attributes[index] {
                let prefix = declared_prefix(self.source_of(name.span)).unwrap_or_default();
                scope = self.declare(scope, prefix, self.source_of(value))?;
            }
        }
        name.binding = self.resolve(scope, name)?;
        for index in attributes.range() {
            let RawAttribute { name, is_declaration, .. } = self.tree.attributes[index];
            if !is_declaration && name.local != name.span.start {
                self.tree.attributes[index].name.binding = self.resolve(scope, name)?;
            }
        }
        self.check_distinct(&self.tree.attributes[attributes.range()])?;
        let tag = Tag { name, attributes, padding, end_tag: 0, scope, depth: depth + 1 };
        let id = self.tree.add(Node { kind: Kind::Element, span, tag, ..Node::default() });
        self.tree.link(self.open, None, id);
        Ok(id)
    }

    /// Namespaces in XML 1.0, section 3.
    fn declare(&mut self, outer: BindingId, prefix: &str, raw: &str) -> Result<BindingId, Error> {
        let decoded = decode_attribute(raw);
        let reserved = prefix == "xmlns" || decoded == "http://www.w3.org/2000/xmlns/";
        if reserved || (prefix == "xml") != (decoded == XML_NAMESPACE) || (decoded.is_empty() && !prefix.is_empty()) {
            return Err(Error::BadNamespace);
        }
        let count = self.tree[outer].count + 1;
        at_most(MAX_BINDINGS, count, "namespaces in scope")?;
        at_most(MAX_NAMESPACE_LENGTH, decoded.len(), "octets in a namespace name")?;
        let uri = if decoded == raw { self.span_of(raw) } else { self.tree.store(&decoded) };
        Ok(self.tree.bind(Binding { prefix: self.span_of(prefix), uri, outer: Some(outer), count }))
    }

    fn check_distinct(&self, attributes: &[RawAttribute]) -> Result<(), Error> {
        let tree = &*self.tree;
        let expanded = |a: &RawAttribute| match a.is_declaration {
            true => (&tree[a.name.span], Some("")),
            false => (&tree[a.name.local()], tree.namespace(a.name)),
        };
        // Names that end in different letters differ.
        let bit = |a: &RawAttribute| 1_u64 << (tree.text.as_bytes()[a.name.span.end as usize - 1] % 64);
        let doubled = if attributes.iter().fold(0, |bits, a| bits | bit(a)).count_ones() as usize == attributes.len() {
            false
        } else if attributes.len() <= 8 {
            (1..attributes.len()).any(|n| attributes[..n].iter().any(|a| expanded(a) == expanded(&attributes[n])))
        } else {
            let mut names: Vec<_> = attributes.iter().map(expanded).collect();
            names.sort_unstable();
            names.windows(2).any(|pair| pair[0] == pair[1])
        };
        if doubled { Err(Error::DuplicateAttribute) } else { Ok(()) }
    }

    fn close(&mut self, end_tag: Span) -> Result<(), Error> {
        // The holder has no parent, so a fragment cannot close the element that it goes into.
        let parent = self.tree[self.open].parent.ok_or(Error::MismatchedTag)?;
        let node = &mut self.tree[self.open];
        (node.span.end, node.tag.end_tag) = (end_tag.end, end_tag.end - end_tag.start);
        self.open = parent;
        Ok(())
    }

    /// Text and the references in it make one node.
    fn text(&mut self, span: Span) {
        match self.tree[self.open].last {
            Some(last) if self.tree[last].kind == Kind::Text => self.tree[last].span.end = span.end,
            _ => self.leaf(Kind::Text, span),
        }
    }

    fn leaf(&mut self, kind: Kind, span: Span) {
        let id = self.tree.add(Node { kind, span, ..Node::default() });
        self.tree.link(self.open, None, id);
    }

    fn name(&self, name: &str) -> Result<Name, Error> {
        let prefix = check_name(name)?;
        let span = self.span_of(name);
        Ok(Name { span, local: span.start + narrow(prefix), binding: BindingId::default() })
    }

    fn resolve(&self, scope: BindingId, name: Name) -> Result<BindingId, Error> {
        self.tree.resolve(scope, &self.tree[name.prefix()]).ok_or(Error::UnboundPrefix)
    }

    /// Where `part`, a slice of the source, lies in the tree's text.
    fn span_of(&self, part: &str) -> Span {
        let start = part.as_ptr().addr() - self.source.as_ptr().addr();
        self.span(start..start + part.len())
    }

    fn span(&self, in_source: Range<usize>) -> Span {
        Span::of(self.base + in_source.start..self.base + in_source.end)
    }

    fn source_of(&self, span: Span) -> &'a str {
        &self.source[span.range().start - self.base..span.range().end - self.base]
    }

    fn word(&self, Word { range, local }: Word) -> Name {
        Name { span: self.span(range), local: narrow(self.base + local), binding: BindingId::default() }
    }
}

/// The prefix that an attribute of this name declares, as a slice of the name. It is empty for the default namespace.
pub(crate) fn declared_prefix(name: &str) -> Option<&str> {
    let rest = name.strip_prefix("xmlns")?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix(':') }
}

fn check_top_level(tree: &Tree, holder: NodeId) -> Result<(), Error> {
    let mut roots = 0;
    for node in tree.children(holder).map(|id| &tree[id]) {
        match node.kind {
            Kind::Element if roots == 0 => roots += 1,
            Kind::Text if tree[node.span].trim_matches(SPACE).is_empty() => {}
            Kind::Comment | Kind::Instruction => {}
            _ => return Err(Error::OutsideRoot),
        }
    }
    if roots == 0 { Err(Error::NoRoot) } else { Ok(()) }
}

/// Checks a sum of [`Document::nodes`](crate::Document::nodes) against the bound that holds for one document.
pub fn check_nodes(count: usize) -> Result<(), Error> {
    at_most(MAX_NODES, count, "nodes")
}

fn at_most(limit: usize, count: usize, what: &'static str) -> Result<(), Error> {
    if count > limit { Err(Error::TooMany { what, limit }) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::{RngSeed, TestRunner};

    use super::*;

    #[rustfmt::skip]
    const WHOLE: &[&str] = &[
        "<a/>", "<a></a>", "<p:a b='1' p:b=\"'>\"\r\n/>", "<a xmlns='v' xmlns:q='w' q:b=''><q:c/>t</a>", " \r\n", "é]]",
        "<a.b-1 >x</a.b-1>",
    ];
    #[rustfmt::skip]
    const SCRAPS: &[&str] = &[
        "<a", "<a ", "</a", "<a>", "</a>", "</r>", "</>", ">", "/>", "/", " b='1'", "b=\"", "'", "\"", "=", ":", "é", "1", "&amp;",
        "&", "<", "<!--c-->", "\u{FEFF}", " xmlns:p=''", " z:b=''",
    ];

    #[test]
    fn the_plain_way_reads_what_quick_xml_reads() {
        let pieces = prop::collection::vec(prop_oneof![select(WHOLE), select(SCRAPS)], 0..7);
        let config = ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
        let accepted = std::cell::Cell::new(0);
        let outcome = TestRunner::new(ProptestConfig { cases: 20_000, ..config }).run(&pieces, |pieces| {
            let source = format!("<r xmlns:p='u'>{}</r>", pieces.concat());
            let [plain, general] = [content_by::<true>, content_by::<false>].map(|read| {
                let mut tree = Tree::with_capacity(0);
                read(&mut tree, TOP, &source, 8).ok().map(|_| (tree.nodes, tree.attributes))
            });
            accepted.set(accepted.get() + usize::from(plain.is_some()));
            prop_assert!(plain == general, "{source}");
            Ok(())
        });
        outcome.unwrap();
        assert!((5000..15_000).contains(&accepted.get()), "{} cases were well formed", accepted.get());
    }
}
