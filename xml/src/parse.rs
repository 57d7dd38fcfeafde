//! The one pass over a document or fragment. quick-xml finds the markup; the checks that it leaves out are here.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::Error;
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
    at_most(MAX_SIZE, tree.text.len() + source.len(), "octets")?;
    check_characters(source)?;
    let base = tree.store(source).range().start;
    let holder = tree.add(Node { tag: tree[parent].tag, ..Node::default() });
    Parser { tree, source, base, max_depth, holder, open: holder }.run()?;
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

impl Parser<'_> {
    fn run(&mut self) -> Result<(), Error> {
        // quick-xml would skip a leading U+FEFF without counting it. Here it is text.
        let markup = self.source.trim_start_matches('\u{FEFF}');
        let skipped = self.source.len() - markup.len();
        if skipped > 0 {
            self.text(self.span_of(&self.source[..skipped]));
        }
        let mut reader = Reader::from_str(markup);
        let config = reader.config_mut();
        (config.check_comments, config.check_end_names, config.allow_unmatched_ends) = (true, false, true);
        loop {
            check_nodes(self.tree.size())?;
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().map_err(|_| Error::Syntax)?;
            let raw = markup.get(start..reader.buffer_position() as usize).ok_or(Error::Syntax)?;
            let span = self.span_of(raw);
            match event {
                Event::Start(tag) => self.open = self.element(&tag, span)?,
                Event::Empty(tag) => _ = self.element(&tag, span)?,
                Event::End(tag) => self.close(tag.name().0, span)?,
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
                Event::Eof if self.open == self.holder => return Ok(()),
                Event::Eof => return Err(Error::Unclosed),
            }
        }
    }

    fn element(&mut self, start: &BytesStart, span: Span) -> Result<NodeId, Error> {
        let Tag { mut scope, depth, .. } = self.tree[self.open].tag;
        if depth as usize >= self.max_depth {
            return Err(Error::TooDeep { limit: self.max_depth });
        }
        let mut name = self.name(start.name().0)?;
        let first = self.tree.attributes.len();
        let mut position = name.span.end;
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|_| Error::BadAttribute)?;
            at_most(MAX_ATTRIBUTES, self.tree.attributes.len() - first + 1, "attributes on an element")?;
            let attribute = self.attribute(position, attribute.key.0, &attribute.value, &mut scope)?;
            position = attribute.value.end + 1;
            self.tree.attributes.push(attribute);
        }
        let attributes = Span::of(first..self.tree.attributes.len());
        name.binding = self.resolve(scope, name)?;
        for index in attributes.range() {
            let RawAttribute { name, is_declaration, .. } = self.tree.attributes[index];
            if !is_declaration && name.local != name.span.start {
                self.tree.attributes[index].name.binding = self.resolve(scope, name)?;
            }
        }
        self.check_distinct(&self.tree.attributes[attributes.range()])?;
        let padding = Span { start: position, end: self.span_of(start).end };
        let tag = Tag { name, attributes, padding, end_tag: 0, scope, depth: depth + 1 };
        let id = self.tree.add(Node { kind: Kind::Element, span, tag, ..Node::default() });
        self.tree.link(self.open, None, id);
        Ok(id)
    }

    /// Reads the attribute that follows `position`. A namespace declaration extends `scope`.
    fn attribute(&mut self, position: u32, key: &str, raw: &str, scope: &mut BindingId) -> Result<RawAttribute, Error> {
        let (name, value) = (self.name(key)?, self.span_of(raw));
        if name.span.start == position {
            return Err(Error::BadAttribute);
        }
        if holds(raw, |b| matches!(b, b'<' | b'&')) {
            if raw.contains('<') {
                return Err(Error::BadAttribute);
            }
            check_references(raw)?;
        }
        let declared = declared_prefix(key);
        if let Some(prefix) = declared {
            *scope = self.declare(*scope, prefix, raw)?;
        }
        let lead = Span { start: position, end: value.start };
        Ok(RawAttribute { lead, name, value, is_declaration: declared.is_some(), secret: false })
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
        let doubled = if attributes.len() <= 8 {
            (1..attributes.len()).any(|n| attributes[..n].iter().any(|a| expanded(a) == expanded(&attributes[n])))
        } else {
            let mut names: Vec<_> = attributes.iter().map(expanded).collect();
            names.sort_unstable();
            names.windows(2).any(|pair| pair[0] == pair[1])
        };
        if doubled { Err(Error::DuplicateAttribute) } else { Ok(()) }
    }

    fn close(&mut self, name: &str, end_tag: Span) -> Result<(), Error> {
        let Node { parent, tag, .. } = &self.tree[self.open];
        // The holder has no parent, so a fragment cannot close the element that it goes into.
        let parent = parent.filter(|_| &self.tree[tag.name.span] == name).ok_or(Error::MismatchedTag)?;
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
        let start = self.base + (part.as_ptr().addr() - self.source.as_ptr().addr());
        Span::of(start..start + part.len())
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
