"""Plan each past shift or week from earlier rows only, play it as it happened, and set that beside the promise."""
