//! The storage behind a document: one growing text, and linked nodes that point into it.

use std::iter::successors;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut, Range};

/// The node above the root. Its children are the prolog, the root and what follows it.
pub(crate) const TOP: NodeId = NodeId(NonZeroU32::MIN);

/// A node takes twenty times the octets of `<a/>`, so size alone does not bound memory well enough.
pub(crate) const MAX_NODES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Tree {
    /// The source, followed by the text of every edit.
    pub(crate) text: String,
    pub(crate) nodes: Vec<Node>,
    pub(crate) attributes: Vec<RawAttribute>,
    pub(crate) bindings: Vec<Binding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct NodeId(NonZeroU32);

/// A stretch of the tree's text, or of its attributes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    Element,
    /// Character data, with its references unresolved.
    Text,
    CData,
    Comment,
    Instruction,
    /// Written as it is and never read: the byte-order mark and declaration, or a draft's markup.
    #[default]
    Verbatim,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Node {
    pub(crate) kind: Kind,
    /// All of the node as it was read, delimiters included.
    pub(crate) span: Span,
    /// Something in the node has changed, so that `span` no longer spells it.
    pub(crate) edited: bool,
    pub(crate) secret: bool,
    pub(crate) parent: Option<NodeId>,
    pub(crate) previous: Option<NodeId>,
    pub(crate) next: Option<NodeId>,
    pub(crate) first: Option<NodeId>,
    pub(crate) last: Option<NodeId>,
    pub(crate) tag: Tag,
}

/// What only an element has.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Tag {
    pub(crate) name: Name,
    pub(crate) attributes: Span,
    /// The white space between the last attribute and `>` or `/>`.
    pub(crate) padding: Span,
    /// The end tag's length, or 0 for `<a/>`.
    pub(crate) end_tag: u32,
    /// The innermost namespace binding in scope.
    pub(crate) scope: BindingId,
    pub(crate) depth: u32,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Name {
    pub(crate) span: Span,
    /// Where the local name starts.
    pub(crate) local: u32,
    pub(crate) binding: BindingId,
}

/// An attribute or namespace declaration. It is written as `lead`, `value` and the quote that ends `lead`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct RawAttribute {
    /// White space, name, `=` and the opening quote.
    pub(crate) lead: Span,
    pub(crate) name: Name,
    pub(crate) value: Span,
    pub(crate) is_declaration: bool,
    pub(crate) secret: bool,
}

/// The default is the outermost binding, of no prefix to no namespace.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct BindingId(u32);

/// A namespace declaration, chained to those that were in scope before it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Binding {
    pub(crate) prefix: Span,
    /// Decoded.
    pub(crate) uri: Span,
    pub(crate) outer: Option<BindingId>,
    /// How many declarations the chain holds.
    pub(crate) count: usize,
}

pub(crate) const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

impl Tree {
    /// An empty tree with room for a source of `size` octets.
    pub(crate) fn with_capacity(size: usize) -> Tree {
        // A table that grows leaves its earlier copies with the allocator, while room that is not used is not resident.
        let nodes = if size > 4 << 20 { MAX_NODES + 2 } else { 16 + size / 32 };
        let mut tree = Tree {
            text: String::with_capacity(size + 512),
            nodes: Vec::with_capacity(nodes),
            attributes: Vec::with_capacity(8 + size / 64),
            bindings: Vec::with_capacity(12),
        };
        tree.bindings.push(Binding::default());
        let (prefix, uri) = (tree.store("xml"), tree.store(XML_NAMESPACE));
        let scope = tree.bind(Binding { prefix, uri, outer: Some(BindingId::default()), count: 0 });
        tree.add(Node { tag: Tag { scope, ..Tag::default() }, ..Node::default() });
        tree
    }

    /// A copy that takes a few edits without growing.
    pub(crate) fn with_room(&self) -> Tree {
        fn copy<T: Copy>(items: &[T], room: usize) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.len() + room);
            copy.extend_from_slice(items);
            copy
        }
        let text = String::with_capacity(self.text.len() + 4096) + &self.text;
        Tree {
            text,
            nodes: copy(&self.nodes, 16),
            attributes: copy(&self.attributes, 16),
            bindings: self.bindings.clone(),
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.nodes.len() + self.attributes.len()
    }

    pub(crate) fn store(&mut self, text: &str) -> Span {
        let start = self.text.len();
        self.text.push_str(text);
        Span::of(start..self.text.len())
    }

    #[inline]
    pub(crate) fn add(&mut self, node: Node) -> NodeId {
        let id = NodeId(NonZeroU32::MIN.saturating_add(narrow(self.nodes.len())));
        self.nodes.push(node);
        id
    }

    pub(crate) fn bind(&mut self, binding: Binding) -> BindingId {
        self.bindings.push(binding);
        BindingId(narrow(self.bindings.len() - 1))
    }

    /// The binding of `prefix` in `scope`. The empty prefix always has one.
    pub(crate) fn resolve(&self, scope: BindingId, prefix: &str) -> Option<BindingId> {
        successors(Some(scope), |&id| self[id].outer).find(|&id| {
            self[id].prefix.range().len() == prefix.len() && (prefix.is_empty() || &self[self[id].prefix] == prefix)
        })
    }

    #[inline]
    pub(crate) fn namespace(&self, name: Name) -> Option<&str> {
        Some(&self[self[name.binding].uri]).filter(|uri| !uri.is_empty())
    }

    #[inline]
    pub(crate) fn attributes_of(&self, id: NodeId) -> &[RawAttribute] {
        &self.attributes[self[id].tag.attributes.range()]
    }

    pub(crate) fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> + Clone {
        successors(self[id].first, |&child| self[child].next)
    }

    /// Every node below `top`, in document order.
    pub(crate) fn descendants(&self, top: NodeId) -> impl Iterator<Item = NodeId> + Clone {
        successors(self[top].first, move |&id| {
            self[id].first.or_else(|| {
                successors(Some(id), |&id| self[id].parent).take_while(|&id| id != top).find_map(|id| self[id].next)
            })
        })
    }

    /// Makes the detached node `id` a child of `parent`.
    #[inline]
    pub(crate) fn link(&mut self, parent: NodeId, before: Option<NodeId>, id: NodeId) {
        let previous = match before {
            Some(next) => self[next].previous.replace(id),
            None => self[parent].last.replace(id),
        };
        match previous {
            Some(previous) => self[previous].next = Some(id),
            None => self[parent].first = Some(id),
        }
        let node = &mut self[id];
        (node.parent, node.previous, node.next) = (Some(parent), previous, before);
    }

    /// Detaches `id`, unless it is detached already.
    pub(crate) fn unlink(&mut self, id: NodeId) {
        let Some(parent) = self[id].parent.take() else { return };
        let (previous, next) = (self[id].previous.take(), self[id].next.take());
        match previous {
            Some(previous) => self[previous].next = next,
            None => self[parent].first = next,
        }
        match next {
            Some(next) => self[next].previous = previous,
            None => self[parent].last = previous,
        }
        self.touch(parent);
    }

    pub(crate) fn clear(&mut self, id: NodeId) {
        while let Some(child) = self[id].first {
            self.unlink(child);
        }
    }

    /// Notes that `id`, and so each of its ancestors, can no longer be copied from the source.
    pub(crate) fn touch(&mut self, id: NodeId) {
        let mut next = Some(id);
        while let Some(id) = next.filter(|&id| !self[id].edited) {
            self[id].edited = true;
            next = self[id].parent;
        }
    }
}

impl Span {
    #[inline]
    pub(crate) fn of(range: Range<usize>) -> Span {
        Span { start: narrow(range.start), end: narrow(range.end) }
    }

    #[inline]
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// Without `head` octets at the start and `tail` at the end.
    #[inline]
    pub(crate) fn inner(self, head: u32, tail: u32) -> Span {
        Span { start: self.start + head, end: self.end - tail }
    }
}

impl Name {
    #[inline]
    pub(crate) fn local(self) -> Span {
        Span { start: self.local, end: self.span.end }
    }

    /// Empty when there is no prefix.
    #[inline]
    pub(crate) fn prefix(self) -> Span {
        Span { start: self.span.start, end: self.local.saturating_sub(1).max(self.span.start) }
    }
}

impl Index<Span> for Tree {
    type Output = str;
    #[inline]
    fn index(&self, span: Span) -> &str {
        &self.text[span.range()]
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;
    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0.get() as usize - 1]
    }
}

impl IndexMut<NodeId> for Tree {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0.get() as usize - 1]
    }
}

impl Index<BindingId> for Tree {
    type Output = Binding;
    #[inline]
    fn index(&self, id: BindingId) -> &Binding {
        &self.bindings[id.0 as usize]
    }
}

impl IndexMut<BindingId> for Tree {
    #[inline]
    fn index_mut(&mut self, id: BindingId) -> &mut Binding {
        &mut self.bindings[id.0 as usize]
    }
}

#[inline]
pub(crate) fn narrow(offset: usize) -> u32 {
    u32::try_from(offset).expect("the parser's bound on size keeps a document and its edits far below 4 GiB")
}
