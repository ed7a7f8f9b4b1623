//! Factories for users, posts and any other model. All randomness and time come from the [`Maker`] passed in.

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
type CreateHook<T> = Rc<dyn Fn(&T, &mut Maker)>;

/// Builds models: it starts from defaults, applies overrides and states in the order given, and then runs hooks.
///
/// `make` only returns the model. `create` also records its event in the [`Maker`], after the events of its
/// parents and before those of its children. Neither sends anything.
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
    after_making: Vec<Change<T>>,
    after_creating: Vec<CreateHook<T>>,
}

impl<T> Clone for Factory<T> {
    fn clone(&self) -> Self {
        Self {
            definition: Rc::clone(&self.definition),
            states: self.states.clone(),
            after_making: self.after_making.clone(),
            after_creating: self.after_creating.clone(),
        }
    }
}

impl<T> std::fmt::Debug for Factory<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Factory").field("states", &self.states.len()).finish_non_exhaustive()
    }
}

impl<T: Model> Factory<T> {
    /// A factory that takes its defaults from `definition`. [`Model`] has an example.
    pub fn new(definition: impl Fn(&mut Maker) -> T + 'static) -> Self {
        Self {
            definition: Rc::new(definition),
            states: Vec::new(),
            after_making: Vec::new(),
            after_creating: Vec::new(),
        }
    }

    /// Overrides fields.
    pub fn with(self, change: impl Fn(&mut T) + 'static) -> Self {
        self.state(move |model, _| change(model))
    }

    /// Overrides fields, with access to randomness and the time. A named state is a function that calls this.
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
                for change in &states {
                    change(model, maker);
                }
            }
        })
    }

    /// Overrides fields by the model's number, from 1 up. Clones of the factory share the counter.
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
        self.after_making.push(Rc::new(hook));
        self
    }

    /// Runs once a created model's event is recorded, so whatever the hook creates comes after it.
    pub fn after_creating(mut self, hook: impl Fn(&T, &mut Maker) + 'static) -> Self {
        self.after_creating.push(Rc::new(hook));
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

    /// Makes every model belong to an existing `parent`, instead of to a new one.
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

    /// Returns one model, and records no event.
    pub fn make(&self, maker: &mut Maker) -> T {
        let draft = maker.without_events(|maker| (self.definition)(maker));
        self.make_from(draft, maker)
    }

    /// Returns `count` models, and records no events.
    pub fn make_many(&self, count: usize, maker: &mut Maker) -> Vec<T> {
        (0..count).map(|_| self.make(maker)).collect()
    }

    /// As [`Self::make`], with `draft` in place of the defaults.
    pub fn make_from(&self, draft: T, maker: &mut Maker) -> T {
        maker.without_events(|maker| self.apply_changes(draft, maker))
    }

    /// Returns one model, and records its event in `maker`, with the events of its parents and children.
    pub fn create(&self, maker: &mut Maker) -> T {
        self.create_from((self.definition)(maker), maker)
    }

    /// Calls [`Self::create`] `count` times.
    pub fn create_many(&self, count: usize, maker: &mut Maker) -> Vec<T> {
        (0..count).map(|_| self.create(maker)).collect()
    }

    /// As [`Self::create`], with `draft` in place of the defaults.
    pub fn create_from(&self, draft: T, maker: &mut Maker) -> T {
        let model = self.apply_changes(draft, maker);
        maker.record(&model);
        for hook in &self.after_creating {
            hook(&model, maker);
        }
        model
    }

    fn apply_changes(&self, mut model: T, maker: &mut Maker) -> T {
        for change in self.states.iter().chain(&self.after_making) {
            change(&mut model, maker);
        }
        model
    }
}

#[cfg(test)]
mod tests;
