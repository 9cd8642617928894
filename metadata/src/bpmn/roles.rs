//! Who does a BPMN task: its lane, or the groups that a process engine offers it to.

use std::collections::HashMap;

use roxmltree::Node;

use super::{Notes, id, local, name, one_line, tag};

pub(super) struct Performers<'a> {
    /// For each element, the innermost lane with a name.
    lanes: HashMap<&'a str, String>,
    resources: HashMap<&'a str, String>,
    prefers_groups: bool,
}

/// A role's name in a policy: `Team Assistant` becomes `team_assistant`.
pub(super) fn slug(name: &str) -> String {
    let words: Vec<_> = name.split(|c: char| !crate::ids::is_name_char(c)).filter(|word| !word.is_empty()).collect();
    let slug = words.join("_").to_lowercase();
    let slug = &slug[..slug.floor_char_boundary(120)];
    if ["", "parent", "self", "below"].contains(&slug) { format!("role_{slug}") } else { slug.to_owned() }
}

impl<'a> Performers<'a> {
    pub(super) fn of(root: Node<'a, '_>, prefers_groups: bool) -> Self {
        let elements = |wanted: &'static str| root.descendants().filter(move |node| tag(*node) == wanted);
        let resources: HashMap<_, _> =
            elements("resource").filter_map(|resource| Some((id(resource), name(resource)?))).collect();
        let mut members: Vec<_> = elements("flowNodeRef").collect();
        members.sort_by_key(|member| member.ancestors().count());
        let lane_name = |lane: Node<'_, '_>| {
            name(lane).or_else(|| resources.get(local(lane.attribute("partitionElementRef")?)).cloned())
        };
        let lanes = members.into_iter().filter_map(|member| {
            Some((local(member.text()?), member.ancestors().filter(|lane| tag(*lane) == "lane").find_map(lane_name)?))
        });
        Self { lanes: lanes.collect(), resources, prefers_groups }
    }

    /// Camunda 7, Flowable and Activiti use an attribute, Camunda 8 an extension element, and the standard a resource.
    fn groups(&self, task: Node<'_, '_>) -> Vec<String> {
        let listed = task
            .descendants()
            .flat_map(|node| node.attributes())
            .filter(|attribute| attribute.name() == "candidateGroups");
        let owners =
            task.children().filter(|child| matches!(tag(*child), "potentialOwner" | "humanPerformer" | "performer"));
        let owners = owners.flat_map(|owner| owner.descendants()).filter_map(|node| match tag(node) {
            "resourceRef" => self.resources.get(local(node.text()?)).map(String::as_str),
            "formalExpression" => node.text(),
            _ => None,
        });
        let lists: Vec<_> = listed.map(|attribute| attribute.value()).collect();
        let lists = if lists.is_empty() { owners.collect() } else { lists };
        let split = |list: &str| -> Vec<String> {
            let constant = list.trim().strip_prefix('=').and_then(|list| serde_json::from_str(list).ok());
            let each = || list.split(',').map(str::trim).filter(|group| !group.starts_with("user("));
            let unwrapped = |group: &str| {
                group.strip_prefix("group(").and_then(|group| group.strip_suffix(')')).unwrap_or(group).to_owned()
            };
            constant.unwrap_or_else(|| {
                if is_computed(list) { vec![list.trim().to_owned()] } else { each().map(unwrapped).collect() }
            })
        };
        lists.into_iter().flat_map(split).filter(|group| !group.is_empty()).collect()
    }

    pub(super) fn of_task(&self, task: Node<'_, '_>, notes: &mut Notes) -> Vec<String> {
        // A task in a subprocess is in that subprocess's lane.
        let lane = task.ancestors().find_map(|element| self.lanes.get(id(element))).cloned();
        let (computed, groups): (Vec<_>, Vec<_>) = self.groups(task).into_iter().partition(|group| is_computed(group));
        computed.iter().for_each(|group| {
            notes.add(
                task,
                format!("its candidate group `{}` is only known at run time, and is left out", one_line(group)),
            )
        });
        let Some(lane) = lane else { return groups };
        if groups.iter().all(|group| slug(group) == slug(&lane)) {
            return vec![lane];
        }
        let taken = if self.prefers_groups { "the groups are" } else { "the lane is" };
        notes.add(
            task,
            format!(
                "its lane `{}` and its groups `{}` differ, and {taken} taken",
                one_line(&lane),
                one_line(&groups.join(", "))
            ),
        );
        if self.prefers_groups { groups } else { vec![lane] }
    }
}

fn is_computed(text: &str) -> bool {
    text.trim_start().starts_with('=') || text.contains("${") || text.contains("#{")
}
