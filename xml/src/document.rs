//! A document and its edits.

use std::borrow::Cow;
use std::fmt;

use crate::parse::{self, declared_prefix};
use crate::text::{SPACE, check_characters, check_name, escape};
use crate::tree::{BindingId, Kind, Name, Node, NodeId, RawAttribute, Span, TOP, Tree, narrow};
use crate::{Element, ElementId, Error, encoding, write};

/// A well-formed XML document. An edit that fails leaves it as it was.
///
/// Its methods take the [`ElementId`]s of this document only.
#[derive(Clone)]
pub struct Document {
    tree: Tree,
    root: NodeId,
    max_depth: usize,
}

/// A copy of a document on its way out. It takes markup unchecked, and in return can only be written.
#[derive(Debug)]
pub struct Draft(Document);

impl Document {
    /// Reads a document in UTF-8, UTF-16, US-ASCII or ISO-8859-1. The root counts as depth 1.
    pub fn parse(octets: &[u8], max_depth: usize) -> Result<Document, Error> {
        let source = encoding::decode(octets)?;
        let (head, body) = source.text.split_at(source.head);
        check_characters(head)?;
        let mut document = Document { tree: Tree::with_capacity(source.text.len()), root: TOP, max_depth };
        document.append(TOP, Kind::Verbatim, head);
        let holder = parse::content(&mut document.tree, TOP, body, max_depth)?;
        document.adopt(TOP, None, holder);
        document.tree[TOP].edited = matches!(source.text, Cow::Owned(_));
        Ok(document)
    }

    /// The outermost element.
    pub fn root(&self) -> Element<'_> {
        self.get(ElementId(self.root))
    }

    /// The element `id`. One that was removed can still be read.
    pub fn get(&self, id: ElementId) -> Element<'_> {
        Element { tree: &self.tree, id: id.0 }
    }

    /// Every element that would be written, in document order.
    pub fn elements(&self) -> impl Iterator<Item = Element<'_>> + Clone {
        self.tree.descendants(TOP).filter_map(|id| Element::at(&self.tree, id))
    }

    /// How many elements, attributes and runs of text it keeps in memory, also those that were removed.
    pub fn nodes(&self) -> usize {
        self.tree.size()
    }

    /// Removes an element with all that is in it, unless that has happened already. The root is emptied instead.
    pub fn remove(&mut self, id: ElementId) {
        if id.0 == self.root { self.tree.clear(id.0) } else { self.tree.unlink(id.0) }
    }

    /// As [`remove`](Self::remove), with the white space before the element, so that no gap shows where it was.
    pub fn remove_with_indent(&mut self, id: ElementId) {
        if let Some(indent) = self.tree[id.0].previous.filter(|node| id.0 != self.root && self.is_space(*node)) {
            self.tree.unlink(indent);
        }
        self.remove(id);
    }

    /// The white space in `parent` just before one of its children, or else at its end.
    pub fn indent_at(&self, parent: ElementId, before: Option<ElementId>) -> &str {
        let node = before.map_or(self.tree[parent.0].last, |child| self.tree[child.0].previous);
        node.filter(|node| self.is_space(*node)).map_or("", |node| &self.tree[self.tree[node].span])
    }

    /// Replaces the content with `text`, which is escaped.
    pub fn set_text(&mut self, id: ElementId, text: &str) {
        self.tree.clear(id.0);
        self.append(id.0, Kind::Text, &escape(text));
    }

    /// Replaces the content with `fragment`, which is read in the element's namespace context.
    pub fn set_content(&mut self, id: ElementId, fragment: &str) -> Result<(), Error> {
        let holder = parse::content(&mut self.tree, id.0, fragment, self.max_depth)?;
        self.tree.clear(id.0);
        self.adopt(id.0, None, holder);
        Ok(())
    }

    /// Inserts `fragment` into `parent`, before one of its children or else at the end.
    pub fn insert(&mut self, parent: ElementId, before: Option<ElementId>, fragment: &str) -> Result<(), Error> {
        if before.is_some_and(|child| self.tree[child.0].parent != Some(parent.0)) {
            return Err(Error::NotAChild);
        }
        let holder = parse::content(&mut self.tree, parent.0, fragment, self.max_depth)?;
        self.adopt(parent.0, before.map(|child| child.0), holder);
        Ok(())
    }

    /// Puts `fragment` in the place of an element, unless that was removed. If its content was secret, so is that
    /// of the elements that take its place.
    pub fn replace(&mut self, id: ElementId, fragment: &str) -> Result<(), Error> {
        let Node { parent: Some(parent), secret, .. } = self.tree[id.0] else { return Ok(()) };
        let holder = parse::content(&mut self.tree, parent, fragment, self.max_depth)?;
        self.tree[holder].secret = secret;
        self.adopt(parent, Some(id.0), holder);
        self.tree.unlink(id.0);
        Ok(())
    }

    /// Adds an attribute or replaces its value, which is escaped. A secret attribute stays secret.
    ///
    /// The name must be well formed, with its prefix bound. A new namespace declaration is written,
    /// but binds nothing until the document is read again.
    pub fn set_attribute(&mut self, id: ElementId, qualified_name: &str, value: &str) {
        let index = self.find_attribute(id, qualified_name);
        if let Some((_, prefix)) = index.zip(declared_prefix(qualified_name))
            && let Some(binding) = self.tree.resolve(self.tree[id.0].tag.scope, prefix)
        {
            self.tree[binding].uri = self.tree.store(value);
        }
        let index = index.unwrap_or_else(|| self.add_attribute(id.0, qualified_name));
        self.tree.attributes[index].value = self.tree.store(&escape(value));
        self.tree.touch(id.0);
    }

    /// Removes an attribute, if the element has it. A namespace declaration must no longer be in use.
    pub fn remove_attribute(&mut self, id: ElementId, qualified_name: &str) {
        if let Some(index) = self.find_attribute(id, qualified_name) {
            let end = self.tree[id.0].tag.attributes.range().end;
            self.tree.attributes[index..end].rotate_left(1);
            self.tree[id.0].tag.attributes.end -= 1;
            self.tree.touch(id.0);
        }
    }

    /// Notes that the element's content arrived encrypted, and so must leave encrypted whatever it is changed to.
    pub fn mark_secret(&mut self, id: ElementId) {
        self.tree[id.0].secret = true;
    }

    /// As [`mark_secret`](Self::mark_secret), for an attribute that the element has.
    pub fn mark_attribute_secret(&mut self, id: ElementId, qualified_name: &str) {
        if let Some(index) = self.find_attribute(id, qualified_name) {
            self.tree.attributes[index].secret = true;
        }
    }

    /// The text of every comment and processing instruction.
    pub fn asides(&self) -> impl Iterator<Item = &str> {
        self.aside_nodes().map(|(_, text)| &self.tree[text])
    }

    /// Removes every comment and processing instruction.
    pub fn remove_asides(&mut self) {
        for (id, _) in self.aside_nodes().collect::<Vec<_>>() {
            self.tree.unlink(id);
        }
    }

    /// Whether [`to_bytes`](Self::to_bytes) may differ from what was read, through an edit or a change of encoding.
    pub fn is_edited(&self) -> bool {
        self.tree[TOP].edited
    }

    /// The document in UTF-8.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = String::with_capacity(self.tree.text.len());
        write::content(&self.tree, TOP, &mut out);
        out.into_bytes()
    }

    /// A copy for last changes that need not be read back.
    pub fn draft(&self) -> Draft {
        Draft(Document { tree: self.tree.with_room(), ..*self })
    }

    fn is_space(&self, id: NodeId) -> bool {
        self.tree[id].kind == Kind::Text && self.tree[self.tree[id].span].trim_matches(SPACE).is_empty()
    }

    fn aside_nodes(&self) -> impl Iterator<Item = (NodeId, Span)> {
        self.tree.descendants(TOP).filter_map(|id| match &self.tree[id] {
            Node { kind: Kind::Comment, span, .. } => Some((id, span.inner(4, 3))),
            Node { kind: Kind::Instruction, span, .. } => Some((id, span.inner(2, 2))),
            _ => None,
        })
    }

    fn append(&mut self, parent: NodeId, kind: Kind, raw: &str) {
        if !raw.is_empty() {
            let span = self.tree.store(raw);
            let id = self.tree.add(Node { kind, span, ..Node::default() });
            self.tree.link(parent, None, id);
            self.tree.touch(parent);
        }
    }

    /// Moves the children of `holder`, which inherit its mark, into `parent`.
    fn adopt(&mut self, parent: NodeId, before: Option<NodeId>, holder: NodeId) {
        while let Some(id) = self.tree[holder].first {
            self.tree.unlink(id);
            self.tree.link(parent, before, id);
            self.tree[id].secret = self.tree[holder].secret;
            if parent == TOP && self.tree[id].kind == Kind::Element {
                self.root = id;
            }
        }
        self.tree.touch(parent);
    }

    fn find_attribute(&self, id: ElementId, qualified_name: &str) -> Option<usize> {
        let mut indices = self.tree[id.0].tag.attributes.range();
        indices.find(|&index| &self.tree[self.tree.attributes[index].name.span] == qualified_name)
    }

    /// An element's attributes lie side by side, so they move to the end to make room.
    fn add_attribute(&mut self, id: NodeId, qualified_name: &str) -> usize {
        debug_assert!(check_name(qualified_name).is_ok());
        let tree = &mut self.tree;
        let lead = tree.store(&[" ", qualified_name, "=\""].concat());
        let span = lead.inner(1, 2);
        let name = match qualified_name.split_once(':') {
            None => Name { span, local: span.start, binding: BindingId::default() },
            Some((prefix, _)) => {
                let binding = tree.resolve(tree[id].tag.scope, prefix).unwrap_or_default();
                Name { span, local: span.start + narrow(prefix.len() + 1), binding }
            }
        };
        let is_declaration = declared_prefix(qualified_name).is_some();
        let (old, start) = (tree[id].tag.attributes.range(), tree.attributes.len());
        tree.attributes.extend_from_within(old);
        tree.attributes.push(RawAttribute { lead, name, value: Span::default(), is_declaration, secret: false });
        tree[id].tag.attributes = Span::of(start..tree.attributes.len());
        tree.attributes.len() - 1
    }
}

impl Draft {
    /// Replaces the element's content with `markup`, for whose form the caller answers.
    pub fn set_markup(&mut self, id: ElementId, markup: &str) {
        self.0.tree.clear(id.0);
        self.0.append(id.0, Kind::Verbatim, markup);
    }

    /// As [`Document::set_attribute`].
    pub fn set_attribute(&mut self, id: ElementId, qualified_name: &str, value: &str) {
        self.0.set_attribute(id, qualified_name, value);
    }

    /// As [`Document::to_bytes`].
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }
}

/// Shows no content, which may be decrypted.
impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Document").field("root", &self.root()).finish_non_exhaustive()
    }
}
