"""Who may do what: users and roles, API tokens and one-time sign-in links."""
