//! The crates of `gateway/` are as docs/architecture.md draws them.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the failure")]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// What each thing uses.
type Graph = BTreeMap<String, BTreeSet<String>>;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const OF_IO: [&str; 9] =
    ["tokio", "mio", "socket2", "rustix", "hyper", "redis", "hickory-resolver", "mcptt-admin", "mcptt-store"];

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

/// The picture's folders from the top, each with whether it is under the line.
fn picture() -> Vec<(String, bool)> {
    let page = read("docs/architecture.md");
    let (above, below) = page.split("```").nth(1).unwrap().split_once('─').unwrap();
    let folders = |text: &str, is_pure| -> Vec<_> {
        let names = text.lines().filter_map(|line| line.strip_prefix("gateway/")?.split(' ').next());
        names.map(|name| (name.to_owned(), is_pure)).collect()
    };
    [folders(above, false), folders(below, true)].concat()
}

fn package(folder: &str) -> String {
    format!("mcptt-{}", if folder == "src" { "gateway" } else { folder })
}

/// The lock file lists what the tests of our own crates use too, so their manifests are asked.
fn packages() -> Graph {
    let (lock, workspace): (toml::Table, toml::Table) =
        (read("Cargo.lock").parse().unwrap(), read("Cargo.toml").parse().unwrap());
    let mut graph = Graph::new();
    for package in lock["package"].as_array().unwrap().iter().filter(|it| it.get("source").is_some()) {
        let used = package.get("dependencies").and_then(toml::Value::as_array).into_iter().flatten();
        let used = used.map(|it| it.as_str().unwrap().split(' ').next().unwrap().to_owned());
        graph.entry(package["name"].as_str().unwrap().into()).or_default().extend(used);
    }
    for member in workspace["workspace"]["members"].as_array().unwrap() {
        let manifest: toml::Table = read(format!("{}/Cargo.toml", member.as_str().unwrap())).parse().unwrap();
        let used = manifest["dependencies"].as_table().unwrap().keys().cloned().collect();
        graph.insert(manifest["package"]["name"].as_str().unwrap().into(), used);
    }
    graph
}

fn reach(graph: &Graph, from: &str) -> BTreeSet<String> {
    let (mut reached, mut next) = (BTreeSet::new(), vec![from]);
    while let Some(name) = next.pop() {
        next.extend(
            graph.get(name).into_iter().flatten().filter(|it| reached.insert((*it).clone())).map(String::as_str),
        );
    }
    reached
}

/// The text of each module, by a path such as `crate::net::pool`.
fn modules(folder: &str) -> BTreeMap<String, String> {
    let source = if folder == "src" { "gateway/src".into() } else { format!("gateway/{folder}/src") };
    let (mut modules, mut next) = (BTreeMap::new(), vec![(PathBuf::from(ROOT).join(source), "crate".to_owned())]);
    while let Some((folder, parent)) = next.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = match path.file_stem().unwrap().to_str().unwrap() {
                "lib" | "mod" => parent.clone(),
                stem => format!("{parent}::{stem}"),
            };
            if path.is_dir() {
                next.push((path, name));
            } else if path.extension().is_some_and(|it| it == "rs") && !name.ends_with("tests") {
                modules.insert(name, read(path).split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned());
            }
        }
    }
    modules
}

/// The modules that a module names, in a `use` or in a path.
fn imports(module: &str, text: &str, modules: &BTreeMap<String, String>) -> BTreeSet<String> {
    let code: String =
        text.lines().filter(|line| !line.trim_start().starts_with("//")).flat_map(|it| [it, " "]).collect();
    let parent = module.rsplit_once("::").map_or(module, |(parent, _)| parent);
    let is_name = |letter: char| letter.is_alphanumeric() || "_:".contains(letter);
    let mut paths = Vec::new();
    for (word, base) in [("crate::", "crate"), ("super::", parent), ("self::", module)] {
        for (at, _) in code.match_indices(word).filter(|(at, _)| !code[..*at].ends_with("pub(in ")) {
            let rest = &code[at + word.len()..];
            let (path, rest) = rest.split_at(rest.find(|letter| !is_name(letter)).unwrap());
            let group = rest.strip_prefix('{').map_or("", |rest| rest.split('}').next().unwrap());
            paths.extend(group.split(',').map(str::trim).map(|last| format!("{base}::{path}{last}")));
        }
    }
    let owner = |path: &String| modules.keys().rfind(|it| format!("{path}::").starts_with(&format!("{it}::"))).cloned();
    paths.iter().filter_map(owner).filter(|other| other != module).collect()
}

#[test]
fn each_crate_is_in_the_picture_and_uses_only_those_below_it() {
    let (picture, packages) = (picture(), packages());
    let folders = fs::read_dir(Path::new(ROOT).join("gateway")).unwrap().map(|entry| entry.unwrap());
    let folders: BTreeSet<_> = folders.filter(|it| it.path().is_dir()).map(|it| it.file_name()).collect();
    assert_eq!(folders, picture.iter().map(|(folder, _)| folder.into()).collect());
    for (at, (folder, _)) in picture.iter().enumerate() {
        let used = reach(&packages, &package(folder));
        let above = picture[..at].iter().find(|(above, _)| used.contains(&package(above)));
        assert_eq!(above, None, "{folder}");
    }
}

#[test]
fn the_crates_under_the_line_have_no_socket_and_no_runtime() {
    let packages = packages();
    for (folder, is_pure) in picture() {
        let used = reach(&packages, &package(&folder));
        let of_io: Vec<_> = OF_IO.into_iter().filter(|name| used.contains(*name)).collect();
        assert_eq!(of_io.is_empty(), is_pure, "{folder} uses {of_io:?}");
        for (module, text) in modules(&folder).iter().filter(|_| is_pure) {
            let files = (folder != "config").then_some("std::fs");
            let found = ["UdpSocket", "TcpStream", "TcpListener", "std::thread::spawn"]
                .into_iter()
                .chain(files)
                .find(|it| text.contains(it));
            assert_eq!(found, None, "{folder}: {module}");
        }
    }
}

#[test]
fn no_crate_is_too_large_or_has_an_import_circle() {
    for (folder, _) in picture() {
        let modules = modules(&folder);
        let lines: usize = modules.values().map(|text| text.lines().count()).sum();
        assert!(lines <= 6000, "{folder} has {lines} lines");
        let graph: Graph = modules.iter().map(|(name, text)| (name.clone(), imports(name, text, &modules))).collect();
        let in_circle: Vec<_> = graph.keys().filter(|name| reach(&graph, name).contains(*name)).collect();
        assert!(in_circle.is_empty(), "{folder}: {in_circle:?}");
    }
}

#[test]
fn an_import_is_found_in_each_spelling() {
    let modules: BTreeMap<_, _> =
        ["crate", "crate::a", "crate::a::b", "crate::a::c", "crate::d"].map(|it| (it.into(), String::new())).into();
    for (text, found) in [
        ("use super::c::{X, Y};", "crate::a::c"),
        ("use super::{c};", "crate::a::c"),
        ("use super::X;", "crate::a"),
        ("use crate::X;", "crate"),
        ("let x = crate::d::f();", "crate::d"),
    ] {
        assert_eq!(imports("crate::a::b", text, &modules), [found.into()].into(), "{text}");
    }
}
