//! Makes users, posts and whatever else. All chance and all time come from the [`Maker`] that is passed in.

mod maker;
mod post;
mod relations;
mod user;

use std::cell::Cell;
use std::rc::Rc;

pub use maker::{Dice, Maker};
pub use post::{Comment, Post, Tag};
pub use relations::{Follow, Like};
use serde::Serialize;
pub use user::User;

/// The `data` of an event, which is written as JSON.
///
/// ```
/// use strait_producer::fake::faker::company::en::CompanyName;
/// use strait_producer::{Factory, Maker, Model};
///
/// #[derive(serde::Serialize)]
/// struct Order { order_id: u64, shop: String }
///
/// impl Model for Order {
///     const TYPE: &str = "order.placed";
///     const TOPIC: &str = "orders";
///     fn key(&self) -> String { self.order_id.to_string() }
/// }
///
/// let orders = Factory::new(|maker| Order { order_id: maker.unique(), shop: maker.fake(CompanyName()) });
///
/// let mut maker = Maker::new(1);
/// orders.create_many(2, &mut maker);
/// assert!(maker.take_events()[1].to_line().starts_with(r#"{"topic":"orders","key":"2""#));
/// ```
pub trait Model: Serialize + 'static {
    /// The event's `type`.
    const TYPE: &str;
    /// Where the event goes.
    const TOPIC: &str;
    /// The record's key.
    fn key(&self) -> String;
}

/// A model that refers to a parent, which lets [`Factory::has`] and [`Factory::of`] relate the two.
pub trait BelongsTo<Parent> {
    /// A model of this parent, with defaults for the rest.
    fn draft(parent: &Parent, maker: &mut Maker) -> Self;
}

type Definition<T> = Rc<dyn Fn(&mut Maker) -> T>;
type Change<T> = Rc<dyn Fn(&mut T, &mut Maker)>;
type Sequel<T> = Rc<dyn Fn(&T, &mut Maker)>;

/// A recipe: defaults, then overrides and states in the order given, then hooks.
///
/// `make` only gives the model. `create` also leaves its event with the [`Maker`], after those of its parents
/// and before those of its children. Neither sends anything.
///
/// ```
/// use strait_producer::{Maker, User};
///
/// let mut maker = Maker::new(1);
/// let stars = User::factory().verified().influencer().with(|user| user.bio = Some("Press: see link".into()));
/// assert!(stars.make_many(10, &mut maker).iter().all(|user| user.verified && user.reach > 1.0));
/// assert!(maker.take_events().is_empty());
/// ```
#[must_use]
pub struct Factory<T> {
    definition: Definition<T>,
    states: Vec<Change<T>>,
    hooks: Vec<Change<T>>,
    sequels: Vec<Sequel<T>>,
}

impl<T> Clone for Factory<T> {
    fn clone(&self) -> Self {
        let Self { definition, states, hooks, sequels } = self;
        let definition = Rc::clone(definition);
        Self { definition, states: states.clone(), hooks: hooks.clone(), sequels: sequels.clone() }
    }
}

impl<T> std::fmt::Debug for Factory<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Factory").field("states", &self.states.len()).finish_non_exhaustive()
    }
}

impl<T: Model> Factory<T> {
    /// A factory whose defaults `definition` gives. [`Model`] has an example.
    pub fn new(definition: impl Fn(&mut Maker) -> T + 'static) -> Self {
        Self { definition: Rc::new(definition), states: Vec::new(), hooks: Vec::new(), sequels: Vec::new() }
    }

    /// Overrides fields.
    pub fn with(self, change: impl Fn(&mut T) + 'static) -> Self {
        self.state(move |model, _| change(model))
    }

    /// Overrides fields, with chance and time at hand. A named state is a function that calls this.
    ///
    /// ```
    /// use strait_producer::{Factory, Maker, User};
    ///
    /// fn nordic(users: Factory<User>) -> Factory<User> {
    ///     users.state(|user, maker| user.city = Some(maker.pick(&["Oslo", "Turku"]).to_string()))
    /// }
    /// let user = nordic(User::factory()).verified().make(&mut Maker::new(1));
    /// assert!(matches!(user.city.as_deref(), Some("Oslo" | "Turku")));
    /// ```
    pub fn state(mut self, change: impl Fn(&mut T, &mut Maker) + 'static) -> Self {
        self.states.push(Rc::new(change));
        self
    }

    /// Applies the overrides and states that `states` adds to only a share of the models, from 0 to 1.
    /// Hooks and relations that it adds are left out.
    ///
    /// ```
    /// use strait_producer::{Maker, User};
    ///
    /// let users = User::factory().sometimes(0.5, |users| users.verified()).make_many(1000, &mut Maker::new(1));
    /// assert!((450..550).contains(&users.iter().filter(|user| user.verified).count()));
    /// ```
    pub fn sometimes(self, share: f64, states: impl FnOnce(Self) -> Self) -> Self {
        let states = states(Self { states: Vec::new(), ..self.clone() }).states;
        self.state(move |model, maker| {
            if maker.chance(share) {
                states.iter().for_each(|change| change(model, maker));
            }
        })
    }

    /// Overrides fields by the model's number, from 1 up. Clones of the factory count on together.
    ///
    /// ```
    /// use strait_producer::{Maker, Post};
    ///
    /// let diary = Post::factory().sequence(|post, n| post.body = format!("Day {n}"));
    /// let bodies: Vec<_> = diary.make_many(2, &mut Maker::new(1)).into_iter().map(|post| post.body).collect();
    /// assert_eq!(bodies, ["Day 1", "Day 2"]);
    /// ```
    pub fn sequence(self, change: impl Fn(&mut T, u64) + 'static) -> Self {
        let made = Cell::new(0);
        self.with(move |model| {
            made.set(made.get() + 1);
            change(model, made.get());
        })
    }

    /// Runs on each model after all overrides and states, even those that are added later.
    ///
    /// ```
    /// use strait_producer::{Maker, User};
    ///
    /// let loud = User::factory().after_making(|user, _| user.name = user.name.to_uppercase());
    /// assert_eq!(loud.named("Ada Moss").make(&mut Maker::new(1)).name, "ADA MOSS");
    /// ```
    pub fn after_making(mut self, hook: impl Fn(&mut T, &mut Maker) + 'static) -> Self {
        self.hooks.push(Rc::new(hook));
        self
    }

    /// Runs once a created model's event is recorded, so whatever the hook creates comes after it.
    pub fn after_creating(mut self, hook: impl Fn(&T, &mut Maker) + 'static) -> Self {
        self.sequels.push(Rc::new(hook));
        self
    }

    /// Gives each created model `count` children. The crate's first example shows it.
    pub fn has<Child: Model + BelongsTo<T>>(self, count: usize, children: Factory<Child>) -> Self {
        self.after_creating(move |parent, maker| {
            for _ in 0..count {
                children.create_from(Child::draft(parent, maker), maker);
            }
        })
    }

    /// Gives every model to a parent that exists, instead of to a new one.
    ///
    /// ```
    /// use strait_producer::{Maker, Post, User};
    ///
    /// let mut maker = Maker::new(1);
    /// let author = User::factory().create(&mut maker);
    /// let post = Post::factory().of(&author).create(&mut maker);
    /// assert_eq!((post.user_id, maker.take_events().len()), (author.user_id, 2));
    /// ```
    pub fn of<Parent: Clone + 'static>(self, parent: &Parent) -> Self
    where
        T: BelongsTo<Parent>,
    {
        let parent = parent.clone();
        Self { definition: Rc::new(move |maker| T::draft(&parent, maker)), ..self }
    }

    /// One model, and no event.
    pub fn make(&self, maker: &mut Maker) -> T {
        let draft = maker.without_events(|maker| (self.definition)(maker));
        self.make_from(draft, maker)
    }

    /// So many models, and no events.
    pub fn make_many(&self, count: usize, maker: &mut Maker) -> Vec<T> {
        (0..count).map(|_| self.make(maker)).collect()
    }

    /// As [`Self::make`], with `draft` in place of the defaults.
    pub fn make_from(&self, draft: T, maker: &mut Maker) -> T {
        maker.without_events(|maker| self.shape(draft, maker))
    }

    /// One model. Its event waits in `maker`, with those of its relations.
    pub fn create(&self, maker: &mut Maker) -> T {
        self.create_from((self.definition)(maker), maker)
    }

    /// So many models, as [`Self::create`] gives them.
    pub fn create_many(&self, count: usize, maker: &mut Maker) -> Vec<T> {
        (0..count).map(|_| self.create(maker)).collect()
    }

    /// As [`Self::create`], with `draft` in place of the defaults.
    pub fn create_from(&self, draft: T, maker: &mut Maker) -> T {
        let model = self.shape(draft, maker);
        maker.record(&model);
        self.sequels.iter().for_each(|sequel| sequel(&model, maker));
        model
    }

    fn shape(&self, mut model: T, maker: &mut Maker) -> T {
        self.states.iter().chain(&self.hooks).for_each(|change| change(&mut model, maker));
        model
    }
}

#[cfg(test)]
mod tests;
