//! Writing: a node without edits is copied from the source in one piece.

use crate::tree::{Kind, Node, NodeId, Tree};

/// Appends the node `id`.
pub(crate) fn node(tree: &Tree, id: NodeId, out: &mut String) {
    if open(tree, &tree[id], out) {
        content(tree, id, out);
        close(tree, &tree[id], out);
    }
}

/// Appends the children of `top`. It does not recurse, because the depth limit is the caller's choice.
pub(crate) fn content(tree: &Tree, top: NodeId, out: &mut String) {
    let (mut parent, mut next) = (top, tree[top].first);
    loop {
        match next {
            Some(id) if open(tree, &tree[id], out) => (parent, next) = (id, tree[id].first),
            Some(id) => next = tree[id].next,
            None if parent == top => return,
            None => {
                let finished = &tree[parent];
                close(tree, finished, out);
                (parent, next) = (finished.parent.unwrap_or(top), finished.next);
            }
        }
    }
}

/// Appends a start tag and returns true, or else appends the whole node.
fn open(tree: &Tree, node: &Node, out: &mut String) -> bool {
    if node.kind == Kind::Text {
        text(&tree[node.span], out);
        return false;
    }
    if !node.edited {
        out.push_str(&tree[node.span]);
        return false;
    }
    out.push('<');
    out.push_str(&tree[node.tag.name.span]);
    for attribute in &tree.attributes[node.tag.attributes.range()] {
        let lead = &tree[attribute.lead];
        out.extend([lead, &tree[attribute.value], &lead[lead.len() - 1..]]);
    }
    let empty = node.first.is_none() && node.tag.end_tag == 0;
    out.extend([&tree[node.tag.padding], if empty { "/>" } else { ">" }]);
    !empty
}

fn close(tree: &Tree, node: &Node, out: &mut String) {
    match node.tag.end_tag as usize {
        0 => out.extend(["</", &tree[node.tag.name.span], ">"]),
        length => out.push_str(&tree[node.span][node.span.range().len() - length..]),
    }
}

/// An edit can bring two runs of text together. They must not form `]]>`, nor make one line end of two.
fn text(raw: &str, out: &mut String) {
    if out.ends_with(']') {
        out.push_str(&raw.replace('>', "&gt;"));
    } else if out.ends_with('\r') && raw.starts_with('\n') {
        out.extend(["\n", raw]);
    } else {
        out.push_str(raw);
    }
}
