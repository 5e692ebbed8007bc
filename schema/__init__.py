"""Tables, public views, migrations, and the errors that every layer raises."""
