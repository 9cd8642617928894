//! The made-up company of all benchmarks. Every unit has ten below it; each leaf has 100 products and 10 users.

pub(crate) const POLICY: &str = r#"
version: 1
types:
  user: {}
  position: {}
  org_unit: {}
  product:
    operations: [display, access, edit, price, count]
    implies: {edit: [access], access: [display]}
relations: [occupies]
roles:
  product_manager:
    grants: [{type: product, operations: [edit]}]
  buyer:
    grants: [{type: product, operations: [price], path: below, when: resource.properties.level <= subject.properties.clearance}]
  staff:
    held_by: [{path: occupies/parent/^parent*}]
    grants: [{type: product, operations: [count]}]
actions:
  review_product:
    object: product
    grants:
      - {type: product, operations: [access]}
      - {type: product, operations: [display], path: up(org_unit)/below}
  review_unit:
    object: org_unit
    grants: [{type: product, operations: [display], path: below}]
  restock:
    object: product
    assignees: {roles: [staff]}
routes:
  - {method: GET, path: "/products/{id}", operation: display, object: "product:{id}"}
"#;

#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub leaves: usize,
}

impl Size {
    pub(crate) const USUAL: Self = Self { leaves: 1_000 };

    pub(crate) fn products(self) -> usize {
        self.leaves * 100
    }

    /// User `n` is in leaf `n / 10`, manages product `10 n + 1`, and holds a ticket on product `10 n`.
    pub(crate) fn users(self) -> usize {
        self.leaves * 10
    }

    /// Units are numbered level by level from the root, 0.
    fn unit(self, leaf: usize) -> String {
        format!("org_unit:{}", (self.leaves - 1) / 9 + leaf)
    }

    fn units(self) -> usize {
        (self.leaves * 10 - 1) / 9
    }

    /// Type, id, and a name and value of an attribute. Even products are within every user's clearance.
    pub(crate) fn objects(self) -> impl Iterator<Item = (&'static str, usize, Option<(&'static str, usize)>)> {
        let units = (0..self.units()).map(|n| ("org_unit", n, None));
        let products = (0..self.products()).map(|n| ("product", n, Some(("level", 1 + n % 2 * 4))));
        let users = (0..self.users()).map(|n| ("user", n, Some(("clearance", 3))));
        units.chain(products).chain(users).chain((0..self.leaves).map(|n| ("position", n, None)))
    }

    pub(crate) fn relations(self) -> impl Iterator<Item = (String, &'static str, String)> {
        let units =
            (1..self.units()).map(|n| (format!("org_unit:{n}"), "parent", format!("org_unit:{}", (n - 1) / 10)));
        let products = (0..self.products()).map(move |n| (format!("product:{n}"), "parent", self.unit(n / 100)));
        let positions = (0..self.leaves).map(move |n| (format!("position:{n}"), "parent", self.unit(n)));
        let users = (0..self.users()).flat_map(move |n| {
            let ends = [
                ("product_manager", format!("product:{}", n * 10 + 1)),
                ("buyer", self.unit(n / 10)),
                ("occupies", format!("position:{}", n / 10)),
            ];
            ends.map(|(relation, to)| (format!("user:{n}"), relation, to))
        });
        units.chain(products).chain(positions).chain(users)
    }
}

/// The ticket that a user holds.
pub(crate) fn ticket_of(user: usize) -> serde_json::Value {
    serde_json::json!({"action": "review_product", "object": format!("product:{}", user * 10), "assignee": format!("user:{user}")})
}
