//! Which validators a name stands for.

use bcube_consensus::ValidatorId;

/// Anyone can take a free name again and again on an `open` chain.
const MOST_HOLDERS: usize = 16;

/// The validators that have had one name, in any ASCII letter case. `#7` names the one with id 7.
#[derive(Clone, Debug)]
pub struct NameHolders {
    name: String,
    named_id: Option<u32>,
    ids: Vec<ValidatorId>,
}

impl NameHolders {
    /// Only one of `genesis_names` can look like an id and be a name, so no newcomer can pose as another.
    pub fn new<'a>(name: &str, mut genesis_names: impl Iterator<Item = &'a str>) -> Self {
        let named_id = name.strip_prefix('#').and_then(|id| id.parse().ok());
        let named_id = named_id.filter(|_| genesis_names.all(|other| other != name));
        Self { name: name.into(), named_id, ids: Vec::new() }
    }

    /// Call this for each validator that the chain has had, in the order of their ids.
    pub fn note(&mut self, id: u32, name: &str) {
        let is_named =
            self.named_id.map_or_else(|| self.name.eq_ignore_ascii_case(name), |named| named == id);
        if is_named && self.ids.last() < Some(&ValidatorId(id)) {
            // The first and the newest are those that an operator can mean.
            self.ids.truncate(MOST_HOLDERS - 1);
            self.ids.push(ValidatorId(id));
        }
    }

    /// The oldest first. Of very many, some in the middle are left out.
    pub fn ids(&self) -> &[ValidatorId] {
        &self.ids
    }

    /// The way to name each of them alone, such as `"#1", "#7"`.
    pub fn id_names(&self) -> String {
        self.ids.iter().map(|id| format!("\"#{}\"", id.0)).collect::<Vec<_>>().join(", ")
    }
}
