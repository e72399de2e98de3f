start((data) => wholeTable("rows", data.table));
