//! Reading elements and attributes.

use std::borrow::Cow;
use std::fmt;

use crate::parse::declared_prefix;
use crate::text::{decode_attribute, decode_text, normalize_lines};
use crate::tree::{Kind, NodeId, RawAttribute, Tree};
use crate::write;

/// Names an element of one document, and of that document's clones. No edit makes it invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ElementId(pub(crate) NodeId);

/// An element of a [`Document`](crate::Document).
#[derive(Clone, Copy)]
pub struct Element<'d> {
    pub(crate) tree: &'d Tree,
    pub(crate) id: NodeId,
}

/// An attribute of an [`Element`].
#[derive(Clone, Copy)]
pub struct Attribute<'d> {
    tree: &'d Tree,
    raw: &'d RawAttribute,
}

impl<'d> Element<'d> {
    /// The handle by which the document edits this element.
    #[inline]
    pub fn id(self) -> ElementId {
        ElementId(self.id)
    }

    /// The name without its prefix.
    #[inline]
    pub fn local_name(self) -> &'d str {
        &self.tree[self.tree[self.id].tag.name.local()]
    }

    /// The name's prefix.
    pub fn prefix(self) -> Option<&'d str> {
        Some(&self.tree[self.tree[self.id].tag.name.prefix()]).filter(|prefix| !prefix.is_empty())
    }

    /// The name as it is written.
    #[inline]
    pub fn qualified_name(self) -> &'d str {
        &self.tree[self.tree[self.id].tag.name.span]
    }

    /// The namespace that the name is in.
    pub fn namespace(self) -> Option<&'d str> {
        self.tree.namespace(self.tree[self.id].tag.name)
    }

    /// The enclosing element. The root has none, nor has an element that was removed.
    pub fn parent(self) -> Option<Element<'d>> {
        Element::at(self.tree, self.tree[self.id].parent?)
    }

    /// The elements directly within this one.
    pub fn children(self) -> impl Iterator<Item = Element<'d>> + Clone + use<'d> {
        self.tree.children(self.id).filter_map(move |id| Element::at(self.tree, id))
    }

    /// All elements within this one, in document order.
    pub fn descendants(self) -> impl Iterator<Item = Element<'d>> + Clone + use<'d> {
        self.tree.descendants(self.id).filter_map(move |id| Element::at(self.tree, id))
    }

    /// The first child with this local name, in any namespace.
    pub fn child(self, local_name: &str) -> Option<Element<'d>> {
        self.children().find(|child| child.local_name() == local_name)
    }

    /// The attributes, without namespace declarations.
    pub fn attributes(self) -> impl Iterator<Item = Attribute<'d>> + Clone + use<'d> {
        let all = self.tree.attributes_of(self.id).iter();
        all.filter(|raw| !raw.is_declaration).map(move |raw| Attribute { tree: self.tree, raw })
    }

    /// The value of the attribute with this local name: the one without a prefix, or else the first.
    pub fn attribute(self, local_name: &str) -> Option<Cow<'d, str>> {
        let named = self.attributes().filter(|attribute| attribute.local_name() == local_name);
        named.min_by_key(|attribute| attribute.namespace().is_some()).map(Attribute::value)
    }

    /// The prefixes and namespaces that this element's own tag declares.
    pub fn declarations(self) -> impl Iterator<Item = (Option<&'d str>, Cow<'d, str>)> + Clone + use<'d> {
        self.tree.attributes_of(self.id).iter().filter_map(move |raw| {
            let prefix = declared_prefix(&self.tree[raw.name.span])?;
            Some((Some(prefix).filter(|prefix| !prefix.is_empty()), decode_attribute(&self.tree[raw.value])))
        })
    }

    /// The element's own character data, joined and decoded, and not trimmed.
    pub fn text(self) -> Cow<'d, str> {
        self.join(self.tree.children(self.id))
    }

    /// Whether there may be more to its [`text`](Self::text) than white space. It is quicker to ask than to join that.
    pub fn has_text(self) -> bool {
        self.tree.children(self.id).any(|id| self.is_filled(id))
    }

    /// As [`text`](Self::text), with a space wherever markup stands between two runs. `None` if none does.
    pub fn text_apart(self) -> Option<String> {
        let nodes = self.tree.children(self.id);
        nodes.clone().filter(|id| self.is_filled(*id)).nth(1)?;
        let mut apart = String::new();
        for id in nodes {
            let edge = if self.tree[id].kind == Kind::Text { "" } else { " " };
            apart.extend([edge, &self.join(std::iter::once(id)), edge]);
        }
        Some(apart)
    }

    /// All character data within the element, joined and trimmed.
    /// It reads `<a>x</a>` and `<a><mcpttURI>x</mcpttURI></a>` alike.
    pub fn value(self) -> Cow<'d, str> {
        match self.join(self.tree.descendants(self.id)) {
            Cow::Borrowed(text) => Cow::Borrowed(text.trim_ascii()),
            Cow::Owned(text) => Cow::Owned(text.trim_ascii().to_owned()),
        }
    }

    /// Whether the content is [marked as secret](crate::Document::mark_secret).
    #[inline]
    pub fn is_secret(self) -> bool {
        self.tree[self.id].secret
    }

    /// The element as it would be written. Declarations of its ancestors are not added.
    pub fn to_xml(self) -> String {
        let mut out = String::new();
        write::node(self.tree, self.id, &mut out);
        out
    }

    /// What would be written between the element's tags.
    pub fn content_xml(self) -> String {
        let mut out = String::with_capacity(self.tree[self.id].span.range().len());
        write::content(self.tree, self.id, &mut out);
        out
    }

    #[inline]
    pub(crate) fn at(tree: &'d Tree, id: NodeId) -> Option<Element<'d>> {
        (tree[id].kind == Kind::Element).then_some(Element { tree, id })
    }

    fn is_filled(self, id: NodeId) -> bool {
        match &self.tree[id] {
            node if node.kind == Kind::Text => !self.tree[node.span].trim_ascii_start().is_empty(),
            node => node.kind == Kind::CData,
        }
    }

    fn join(self, nodes: impl Iterator<Item = NodeId>) -> Cow<'d, str> {
        let mut joined = Cow::Borrowed("");
        for node in nodes.map(|id| &self.tree[id]) {
            match node.kind {
                Kind::Text => joined += decode_text(&self.tree[node.span]),
                Kind::CData => joined += normalize_lines(&self.tree[node.span.inner(9, 3)]),
                _ => {}
            }
        }
        joined
    }
}

impl<'d> Attribute<'d> {
    /// The name without its prefix.
    #[inline]
    pub fn local_name(self) -> &'d str {
        &self.tree[self.raw.name.local()]
    }

    /// The name as it is written.
    #[inline]
    pub fn qualified_name(self) -> &'d str {
        &self.tree[self.raw.name.span]
    }

    /// The namespace of the name's prefix.
    pub fn namespace(self) -> Option<&'d str> {
        self.tree.namespace(self.raw.name)
    }

    /// The decoded value.
    pub fn value(self) -> Cow<'d, str> {
        decode_attribute(&self.tree[self.raw.value])
    }

    /// Whether the value is [marked as secret](crate::Document::mark_attribute_secret).
    #[inline]
    pub fn is_secret(self) -> bool {
        self.raw.secret
    }
}

impl fmt::Debug for Element<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Element").field(&self.qualified_name()).finish()
    }
}

impl fmt::Debug for Attribute<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Attribute").field(&self.qualified_name()).finish()
    }
}
