"""A method for each route, named by its operation id."""

from collections.abc import Iterable
from typing import Unpack

from driftrec_client import schemas as s
from driftrec_client._call import Call, File
from driftrec_client._methods import method, paged
from driftrec_client._records import identified, impressions_of, timed_impressions
from driftrec_client.schemas import Id


class Routes:
    # Events

    @method
    def record_event(self, **event: Unpack[s.NewEvent]) -> Call[s.Recorded]:
        """Store an event. The user's next list reflects it."""
        return Call("POST /v1/ratings", body=identified([event])[0])

    @method
    def record_events(self, events: Iterable[s.NewEvent]) -> Call[s.BatchRecorded]:
        """Store up to 10,000 events: all or none."""
        return Call("POST /v1/ratings/batch", body={"ratings": identified(events)})

    @method
    def record_impressions(
        self, impressions: Iterable[s.NewImpression]
    ) -> Call[s.ImpressionsRecorded]:
        """Store up to 10,000 lists that were shown: all or none."""
        return Call("POST /v1/impressions", body={"impressions": timed_impressions(impressions)})

    @method
    def record_shown(
        self, shown: s.ItemList, *, placement: str | None = None, user_id: Id | None = None
    ) -> Call[s.ImpressionsRecorded]:
        """Store that this list was shown, as it is. Give `user_id` if it names no user."""
        impressions = timed_impressions(impressions_of(shown, placement, user_id))
        return Call("POST /v1/impressions", body={"impressions": impressions})

    # Lists

    @method
    def recommend_to_user(
        self, user_id: Id, **options: Unpack[s.RecommendToUserOptions]
    ) -> Call[s.ItemList]:
        """A user's list. An unknown user gets what is trending."""
        return Call("GET /v1/users/{}/recommendations", (user_id,), options)

    @method
    def recommend_to_visitor(self, **basket: Unpack[s.Basket]) -> Call[s.ItemList]:
        """A list for the `events` of an anonymous visitor or a basket. Nothing is stored."""
        return Call("POST /v1/recommendations", body=basket)

    @method
    def rank_items(self, user_id: Id, **candidates: Unpack[s.Candidates]) -> Call[s.ItemList]:
        """Your own `item_ids`, in this user's order."""
        return Call("POST /v1/users/{}/rank", (user_id,), body=candidates)

    @method
    def list_trending(self, **options: Unpack[s.ListTrendingOptions]) -> Call[s.ItemList]:
        """The list for nobody in particular."""
        return Call("GET /v1/trending", query=options)

    @method
    def list_similar(
        self, item_id: Id, **options: Unpack[s.ListSimilarOptions]
    ) -> Call[s.ItemList]:
        """Items like this one."""
        return Call("GET /v1/items/{}/similar", (item_id,), options)

    @method
    def list_together(
        self, item_id: Id, **options: Unpack[s.ListTogetherOptions]
    ) -> Call[s.ItemList]:
        """What people take in the same basket or sitting as this item."""
        return Call("GET /v1/items/{}/together", (item_id,), options)

    @method
    def list_questions(
        self, user_id: Id, **options: Unpack[s.ListQuestionsOptions]
    ) -> Call[s.ItemList]:
        """The items whose ratings would teach the model most about this user."""
        return Call("GET /v1/users/{}/questions", (user_id,), options)

    @method
    def predict_ratings(self, **pairs: Unpack[s.Pairs]) -> Call[s.Predictions]:
        """The rating that each of the `pairs` would have, with its standard deviation."""
        return Call("POST /v1/predictions", body=pairs)

    # Users

    @paged
    def list_users(self, **options: Unpack[s.ListUsersOptions]) -> Call[s.UserSummary]:
        """Iterate over the users, in order of id."""
        return Call("GET /v1/users", query=options, entries="users")

    @method
    def get_user(self, user_id: Id, **options: Unpack[s.GetUserOptions]) -> Call[s.UserState]:
        """The user's filtered mean and covariance."""
        return Call("GET /v1/users/{}", (user_id,), options)

    @method
    def get_trajectory(
        self, user_id: Id, **options: Unpack[s.GetTrajectoryOptions]
    ) -> Call[s.Trajectory]:
        """The user's states over time."""
        return Call("GET /v1/users/{}/trajectory", (user_id,), options)

    @paged
    def list_history(
        self, user_id: Id, **options: Unpack[s.ListHistoryOptions]
    ) -> Call[s.PastEvent]:
        """Iterate over the user's events, newest first."""
        return Call("GET /v1/users/{}/ratings", (user_id,), options, entries="ratings")

    @method
    def erase_user(self, user_id: Id) -> Call[None]:
        """Erase the user's events, impressions and state."""
        return Call("DELETE /v1/users/{}", (user_id,))

    @method
    def erase_events(
        self, user_id: Id, item_id: Id, **options: Unpack[s.EraseEventsOptions]
    ) -> Call[None]:
        """Erase the user's events with one item."""
        return Call("DELETE /v1/users/{}/ratings/{}", (user_id, item_id), options)

    @method
    def merge_users(self, user_id: Id, **source: Unpack[s.MergeSource]) -> Call[s.Merged]:
        """Move the events and impressions of `source_user_id` to this user.

        `NotFoundError` means that there is nothing to move, perhaps because an earlier try did.
        """
        return Call("POST /v1/users/{}/merge", (user_id,), body=source)

    # The catalogue

    @paged
    def list_items(self, **options: Unpack[s.ListItemsOptions]) -> Call[s.ItemView]:
        """Iterate over the catalogue, in order of id."""
        return Call("GET /v1/items", query=options, entries="items")

    @method
    def get_item(self, item_id: Id) -> Call[s.ItemView]:
        """One item."""
        return Call("GET /v1/items/{}", (item_id,))

    @method
    def put_item(self, item_id: Id, **fields: Unpack[s.ItemBody]) -> Call[s.ItemView]:
        """Create or replace an item. Fields that are left out take their defaults."""
        return Call("PUT /v1/items/{}", (item_id,), body=fields)

    @method
    def put_items(self, items: Iterable[s.NamedItem]) -> Call[s.Saved]:
        """Create or replace up to 10,000 items: all or none."""
        return Call("POST /v1/items/batch", body={"items": items})

    @method
    def patch_item(self, item_id: Id, **fields: Unpack[s.ItemBody]) -> Call[s.ItemView]:
        """Change only the fields that are given."""
        return Call("PATCH /v1/items/{}", (item_id,), body=fields)

    @method
    def delete_item(self, item_id: Id) -> Call[None]:
        """Take an item out of every list."""
        return Call("DELETE /v1/items/{}", (item_id,))

    @method
    def list_audience(
        self, item_id: Id, **options: Unpack[s.ListAudienceOptions]
    ) -> Call[s.Audience]:
        """The users most likely to want this item."""
        return Call("GET /v1/items/{}/audience", (item_id,), options)

    # Training

    @method
    def retrain(self, **options: Unpack[s.RetrainOptions]) -> Call[s.JobView]:
        """Train on every event so far. With `wait`, the answer is the finished job."""
        return Call("POST /v1/admin/retrain", query=options, is_slow=bool(options.get("wait")))

    @method
    def list_jobs(self) -> Call[s.JobList]:
        """The last 100 training jobs."""
        return Call("GET /v1/admin/jobs")

    @method
    def get_job(self, id: int) -> Call[s.JobView]:
        """A job's progress, and why it ended as it did."""
        return Call("GET /v1/admin/jobs/{}", (id,))

    @method
    def list_models(self) -> Call[s.VersionList]:
        """The model versions that are kept."""
        return Call("GET /v1/admin/models")

    @method
    def get_model(self, version: int) -> Call[s.VersionView]:
        """A version's parameters and validation figures."""
        return Call("GET /v1/admin/models/{}", (version,))

    @method
    def activate_model(self, version: int) -> Call[s.VersionView]:
        """Serve this version."""
        return Call("POST /v1/admin/models/{}/activate", (version,))

    @method
    def get_factors(self, **options: Unpack[s.GetFactorsOptions]) -> Call[s.Factors]:
        """What the active model's factors mean."""
        return Call("GET /v1/admin/factors", (), options)

    @method
    def list_event_types(self) -> Call[s.EventTypes]:
        """The types of event, with their values and what was learned of each."""
        return Call("GET /v1/admin/event-types")

    @method
    def set_event_type(self, type: Id, **value: Unpack[s.TypeValue]) -> Call[s.EventType]:
        """Set the `value` of a type of event. It holds from the next retrain."""
        return Call("PUT /v1/admin/event-types/{}", (type,), body=value)

    # Reports and experiments

    @method
    def get_stats(self) -> Call[s.Stats]:
        """Counts, the active model, and the live prediction error."""
        return Call("GET /v1/admin/stats")

    @method
    def get_activity(self) -> Call[s.Activity]:
        """Events by day, and the live prediction error by hour."""
        return Call("GET /v1/admin/activity")

    @method
    def get_outcomes(self, **options: Unpack[s.GetOutcomesOptions]) -> Call[s.Outcomes]:
        """Lists shown, and those with a credited event."""
        return Call("GET /v1/admin/outcomes", query=options)

    @method
    def list_experiments(self) -> Call[s.ExperimentList]:
        """Every experiment, with its results."""
        return Call("GET /v1/admin/experiments")

    @method
    def put_experiment(
        self, name: Id, **experiment: Unpack[s.NewExperiment]
    ) -> Call[s.ExperimentView]:
        """Start an experiment. A change to its `variants` starts its results again."""
        return Call("PUT /v1/admin/experiments/{}", (name,), body=experiment)

    @method
    def get_experiment(self, name: Id) -> Call[s.ExperimentView]:
        """An experiment, with its results."""
        return Call("GET /v1/admin/experiments/{}", (name,))

    @method
    def delete_experiment(self, name: Id) -> Call[None]:
        """End an experiment and drop its results."""
        return Call("DELETE /v1/admin/experiments/{}", (name,))

    # Files

    @method
    def import_events(
        self, path: File, **options: Unpack[s.ImportEventsOptions]
    ) -> Call[s.EventsReport]:
        """Import a file of events. Importing it again changes nothing."""
        return Call("POST /v1/admin/import", query=options, upload=path, is_slow=True)

    @method
    def import_items(
        self, path: File, **options: Unpack[s.ImportItemsOptions]
    ) -> Call[s.ItemsReport]:
        """Import a catalogue file."""
        return Call("POST /v1/admin/import-items", query=options, upload=path, is_slow=True)

    @method
    def import_impressions(
        self, path: File, **options: Unpack[s.ImportImpressionsOptions]
    ) -> Call[s.ImpressionsReport]:
        """Import a file of the lists that users were shown."""
        return Call("POST /v1/admin/import-impressions", query=options, upload=path, is_slow=True)

    @method
    def export_events(self, path: File, **options: Unpack[s.ExportEventsOptions]) -> Call[None]:
        """Write every event to a file, which appears only once it is whole."""
        return Call("GET /v1/admin/export", query=options, download=path, is_slow=True)

    @method
    def export_items(self, path: File, **options: Unpack[s.ExportItemsOptions]) -> Call[None]:
        """Write the catalogue to a file, which appears only once it is whole."""
        return Call("GET /v1/admin/export-items", query=options, download=path, is_slow=True)

    # Health

    @method
    def check_live(self) -> Call[s.Health]:
        """Raises unless the process answers."""
        return Call("GET /health/live")

    @method
    def check_ready(self) -> Call[s.Health]:
        """Raises unless the service can serve."""
        return Call("GET /health/ready")

    @method
    def get_metrics(self) -> Call[str]:
        """Metrics, in Prometheus's text format."""
        return Call("GET /metrics", is_text=True)
